"""From a finding to its cases, from a stretch to its like, and a link for each view."""

import contextlib
import json
import shlex
import sqlite3
import subprocess
import sys
import urllib.error
import urllib.request

import numpy as np
import pytest
from browser import MARKUP, choose, dashboard, drag, in_view, marks, page_of, report, trace, visit
from cases import rig, walk
from command import copstream, lines, wait_for
from manual import output_of
from playwright.sync_api import expect
from real import ROOT

pytestmark = pytest.mark.long

ODD = f"it's $(touch x) & #1+{MARKUP}"
BUMP = 9 * np.sin(np.linspace(0, 3 * np.pi, 60)) * np.linspace(1, 2, 60)


def printed_by(page, selector, folder):
    """Run a command of the page in a shell, and return its cases."""
    output = output_of(page.locator(f"{selector} code").text_content() + " --json", folder)
    return [json.loads(line) for line in output.splitlines() if line.startswith("{")]


def bumps():
    """Two keys of noise. The odd one has a bump at 100 and at 700, and the other at 400."""
    values = np.random.default_rng(0).normal(size=(2, 1000)) / 5
    for row, start in (0, 100), (0, 700), (1, 400):
        values[row, start : start + 60] += BUMP
    rows = (f"{k},{v}" for pair in values.T for k, v in zip([ODD, "b"], pair, strict=True))
    return lines(["k,value", *rows])


def test_each_finding_and_shape_is_stepped_through_by_date(browser, tmp_path):
    prices = [sys.executable, ROOT / "examples/prices.py", "--days", "2000"]
    (path := tmp_path / "prices.csv").write_bytes(subprocess.check_output(prices))
    rows = [line.split(",") for line in path.read_text().splitlines()[1:]]
    flags = "--shape", "double-top", "--change", "percent", "--delay", 1
    with visit(browser, report(tmp_path, path, *flags)) as page:
        links = page.locator("#found a")
        expect(links.first).to_be_visible()
        assert page.locator("#subjects a").count() == 1 + links.count()
        for link in page.locator("#subjects a").first, links.first, links.last:
            link.click()
            name = link.text_content().strip()
            expect(page.locator("#marked")).to_contain_text(f"{name}: ")
            cases = printed_by(page, "#cases", tmp_path)[::-1]
            assert marks(page) == [(each["first"], each["last"]) for each in cases]
            expect(page.locator("#marked")).to_contain_text(f"{len(cases)} cases")
            page.click("#later")
            page.click("#later")
            first, last, known = (cases[1][each] for each in ("first", "last", "confirmed_at"))
            dates = f"Case 2 of {len(cases)}: {rows[first][0]} to {rows[last][0]}"
            expect(page.locator("#case")).to_contain_text(dates)
            start, end = in_view(page)
            assert start < first < known + 21 < end < start + 3 * (known - first) + 30
            change = 100 * (float(rows[known + 6][2]) / float(rows[known + 1][2]) - 1)
            row = page.locator("#known-cases tr", has=page.locator("[aria-current=true]"))
            shown = row.locator("td").nth(2).text_content().replace("\u2212", "-").rstrip("%")
            assert float(shown) == pytest.approx(change, rel=0.01)
            wait_for(
                lambda c=change: dict(trace(page, "chosen", "overlay")).get(5) == pytest.approx(c)
            )
            assert [x for x, _ in trace(page, "paths", "overlay")].count(None) == len(cases)


def test_counts_that_differ_are_each_explained(browser, tmp_path):
    values = [1, 3, 2, 4, 2.5, 2.7] * 12_000 + [1, 3, 2, 4]
    with visit(browser, report(tmp_path, "-", "--prefix", "1,3,2,4", stdin=lines(values))) as page:
        subject = page.locator("#subject")
        expect(page.locator("#tree-note")).to_contain_text("occurs 12,001 times")
        expect(subject).to_contain_text(
            "It occurs 12,001 times in all 72,004 values, at every turn"
        )
        expect(subject).to_contain_text("That gives 12,000 cases, for 1 never became known")
        expect(subject).to_contain_text("cases of the last 60,000 values")
        expect(page.locator("#cases")).to_contain_text("the latest 500 of 12,000")


@pytest.mark.parametrize("kind", ["report", "dashboard"])
def test_a_drag_gives_the_command_that_finds_the_like(browser, tmp_path, kind):
    flags = ["--key", "k"] + ["--state", tmp_path / "state"] * (kind == "dashboard")
    with page_of(kind, browser, tmp_path, bumps(), *flags) as page:
        choose(page, ODD)
        drag(page, 100, 159)
        first, last = in_view(page)
        assert (first, last) == pytest.approx((100, 159), abs=2)
        assert (
            shlex.split(page.locator("#like code").text_content())[-1] == f"{ODD}@{first}..{last}"
        )
        if kind == "dashboard":
            wait_for(lambda: "1,000" in copstream("status", tmp_path / "state").out)
        found = printed_by(page, "#like", tmp_path)[:2]
        assert {(each["key"], round(each["first"], -2)) for each in found} == {
            (ODD, 700),
            ("b", 400),
        }
        assert not (tmp_path / "x").exists()
        if kind == "dashboard":
            page.click("#search")
            expect(page.locator("#matches")).to_contain_text("The closest in 2,000 kept values")
            cells = page.locator("#match-list td").all_text_contents()
            for each, row in zip(found, (cells[:4], cells[4:8]), strict=True):
                assert row[:2] + row[3:] == [
                    f"index {each['first']}",
                    each["key"],
                    f"{each['distance']:.2f}",
                ]
            page.locator("#match-list tr", has_text="index 40").locator("a").first.click()
            expect(page.locator("h1")).to_have_text("b")
            assert in_view(page)[0] == pytest.approx(400, abs=5)
        assert page.locator("img").count() == 0


def test_a_suggested_command_leaves_out_an_address_for_it_may_hold_a_password(tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / "a.db")) as db, db:
        db.execute("CREATE TABLE readings (time, value)")
        db.executemany("INSERT INTO readings VALUES (?, ?)", enumerate(walk(1, 99), 1_700_000_000))
    report(tmp_path, f"sql+sqlite:///{tmp_path}/a.db", "--query", "SELECT * FROM readings")
    assert "copstream find ADDRESS --query" in (text := (tmp_path / "report.html").read_text())
    assert str(tmp_path) not in text


@pytest.mark.parametrize("kind", ["report", "dashboard"])
def test_back_and_reload_keep_each_view_and_a_dead_link_says_so(browser, tmp_path, kind):
    flags = "--value", "*", "--alert", "c=above:20", "--prefix", "1,3,2"

    def seen():
        parts = "h1", "#evidence h3", "#case h3", "#like h3", ".cop[aria-pressed=true]", ".name"
        return [page.locator(f"{each}:visible").all_text_contents() for each in parts]

    with page_of(kind, browser, tmp_path, rig(ODD), *flags) as page:
        views = [seen()]
        for act in (
            lambda: page.select_option("#sort", "name"),
            lambda: choose(page, "c"),
            lambda: page.click("#alerts a"),
            lambda: page.click("#closer"),
            lambda: page.locator(".cop").first.click(),
            lambda: page.click("#earlier"),
            lambda: page.click("#back"),
            lambda: choose(page, ODD),
        ):
            act()
            wait_for(lambda: seen() != views[-1])
            views.append(seen())
        for expected in reversed(views):
            wait_for(lambda expected=expected: seen() == expected)
            if any(expected[3]) or any(expected[2]) or expected is views[-1]:
                page.reload()
                wait_for(lambda expected=expected: seen() == expected)
            if expected is not views[0]:
                page.go_back()
        for link, said in {
            "series=%3Cb%3Egone": "The series “<b>gone” of this link is not here",
            "series=c&incident=0": "The incident of this link is not here",
            "series=c&pattern=9,9": "The pattern of this link is not",
            "series=c&case=1..2": "of this link is not among those marked",
        }.items():
            page.evaluate("link => location.hash = link", link)
            expect(page.locator("#notice")).to_contain_text(said)


def test_huge_or_odd_requests_are_bounded():
    def get(path):
        with contextlib.suppress(urllib.error.HTTPError), urllib.request.urlopen(url + path) as got:
            return json.loads(next(line for line in got if b"{" in line).removeprefix(b"data:"))
        return "refused"

    with dashboard("-", "--prefix", "1,3,2", "--emit", "") as (process, url):
        process.stdin.write(lines(walk(1, 20_000)).encode())
        wait_for(lambda: (get("events")["scene"] or {}).get("values") == 20_000)
        for query in f"from=-{10**17}&to={10**17}", "from=9&to=-5", f"from={10**40}&to=x&skip=-1":
            assert 2000 < len(get(f"events?{query}")["scene"]["line"]["x"]) <= 6100
        assert get("like?from=0&to=19999") == get("like?from=9&to=1") == get("like") == "refused"
        assert "not kept" in get("like?from=30000&to=30099")["error"]
        assert "too short" in get("like?from=0&to=3")["error"]
        assert "no such series" in get("like?key=a&from=0&to=99")["error"]


def test_a_report_on_a_state_folder_counts_the_kept_values_and_its_commands_run(browser, tmp_path):
    np.savetxt(path := tmp_path / "walk.txt", walk(1, 3000))
    copstream("run", path, "--keep", 1000, "--state", tmp_path / "state")
    flags = "--shape", "double-top", "--tolerance", 2, "--breakout", "--prefix", "1,3,2"
    with visit(browser, report(tmp_path, tmp_path / "state", *flags)) as page:
        expect(page.locator("#facts")).to_contain_text("1,000 values, kept from index 2,000 on")
        for name in "double-top", "1,3,2":
            page.click(f"[id='subject-{name}']")
            expect(page.locator("#subject")).to_contain_text(f"{name}")
            expect(page.locator("#subject")).to_contain_text("in all 1,000 values")
            cases = printed_by(page, "#cases", tmp_path)
            assert sorted(marks(page)) == sorted((each["first"], each["last"]) for each in cases)
        drag(page, 2500, 2600)
        assert printed_by(page, "#like", tmp_path)
