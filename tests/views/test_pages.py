import contextlib
import http.client
import json
import subprocess
import sys

import pytest
from browser import MARKUP, choose, guide, marks, rows, trace, visit
from cases import rig, walk
from command import copstream, free_port, lines, read_line, running, wait_for
from playwright.sync_api import expect
from real import ROOT

from copstream import Miner, backtest, mine

A, B = walk(1, 3000), walk(2, 3000)
TEXT = "k,value\n" + lines(f"a,{a}\n{MARKUP},{b}" for a, b in zip(A, B, strict=True))

pytestmark = pytest.mark.long


def test_the_report_shows_the_miners_figures(browser, tmp_path):
    path, out = tmp_path / "<b>.csv", tmp_path / "report.html"
    path.write_text(TEXT)
    copstream("report", path, "-o", out, "--key", "k", "--prefix", "1,3,2", "--alert", "above:5")
    with visit(browser, out.as_uri()) as page:
        expect(page.locator("h1")).to_have_text("<b>.csv")
        for label, values in ("a", A), (MARKUP, B):
            choose(page, label)
            cops = mine(values, [1, 3, 2])
            while (folded := page.locator("[aria-expanded=false]")).count():
                folded.first.evaluate("button => button.click()")
            assert rows(page) == {cop.pattern: cop.support for cop in cops}
            row = page.locator(f"[id='cop-{','.join(map(str, cops[3].pattern))}']")
            expect(row).to_contain_text(f"{cops[3].confidence:.1%}")
            row.click()
            assert marks(page) == cops[3].occurrences
            events = Miner([1, 3, 2], alerts="above:5", key=label).extend(values)
            forecast = [event for event in events if event.type == "forecast"][-1]
            chances = page.locator("#forecast td:nth-child(3)").all_text_contents()
            assert chances == [f"{band.probability:.0%}" for band in reversed(forecast.bands)]
            assert page.locator("#alerts li").count() == sum(
                event.type == "alert" for event in events
            )
            expect(page.locator("#backtest")).to_contain_text(backtest(values, [1, 3, 2]).verdict)
        assert page.locator("img, h1 b").count() == 0


@pytest.mark.parametrize("kind", ["report", "dashboard"])
def test_the_troubled_come_first_and_an_alert_shows_why(browser, tmp_path, kind):
    (tmp_path / "rig.csv").write_text(rig(MARKUP))
    rule, port = json.dumps({"rule": "c=above:20", "name": MARKUP}), free_port()
    flags = tmp_path / "rig.csv", "--value", "*", "--alert", "together", "--alert", rule
    with contextlib.ExitStack() as stack:
        if kind == "report":
            copstream("report", *flags, "-o", tmp_path / "r.html")
        else:
            live = "--follow", "--serve", port, "--sink", "/dev/null"
            said = stack.enter_context(running("run", *flags, *live)).stderr
            wait_for(lambda: "serving" in read_line(said))
        url = (tmp_path / "r.html").as_uri() if kind == "report" else f"http://127.0.0.1:{port}/"
        page = stack.enter_context(visit(browser, url, viewport={"width": 360, "height": 700}))
        expect(page.locator(".card.troubled").first).to_contain_text(MARKUP)
        assert page.locator(".card .name").first.text_content() == "c"
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        choose(page, "c")
        assert page.evaluate("chart.layout.xaxis.range[0]") == 0
        assert page.evaluate("chart.layout.xaxis.ticktext[0]").startswith("2023-11-1")
        page.locator("#alerts a", has_text="the level 20").click()
        expect(page.locator("#evidence h3")).to_have_text(f"Why {MARKUP} fired")
        assert guide(page, "limit")["y0"] == 20
        start, end = page.evaluate("chart.layout.xaxis.range")
        assert 700 < start < 890 < end
        choose(page, MARKUP)
        page.locator("#alerts a", has_text="together").last.click()
        expect(page.locator("#evidence dd").first).to_have_text(MARKUP)
        assert guide(page, "usual")["y0"] < 0 < guide(page, "usual")["y1"]
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        page.go_back()
        page.go_back()
        page.fill("#find", "IMG")
        expect(page.locator(".card .name")).to_have_text([MARKUP])
        assert page.locator("img").count() == 0


def test_an_overview_of_a_thousand_series(browser, tmp_path):
    rows = (f"s{n % 1000},{n * n % 7 + 99 * (n == 11_777)}" for n in range(12_000))
    flags = "--key", "k", "--alert", "above:50", "-o", tmp_path / "r.html"
    copstream("report", "-", *flags, stdin=lines(["k,value", *rows]))
    with visit(browser, (tmp_path / "r.html").as_uri()) as page:
        expect(page.locator("#tally")).to_contain_text("1 with an open incident")
        assert page.locator(".card .name").first.text_content() == "s777"
        page.click("#more")
        expect(page.locator("#cards-note")).to_contain_text("49 to 96 of 1,000")
        page.fill("#find", "s998")
        choose(page, "s998")
        expect(page.locator("#findings")).to_contain_text("mines 100 series")
        assert trace(page, "series") == [(n, (998 + 1000 * n) ** 2 % 7) for n in range(12)]


def test_a_report_leads_with_what_beats_chance_and_what_followed(browser, tmp_path):
    prices = subprocess.check_output(
        [sys.executable, ROOT / "examples/prices.py", "--days", "2000"]
    )
    copstream("report", "-", "-o", tmp_path / "r.html", stdin=prices)
    [best, *_] = copstream("discover", "-", "--json", stdin=prices).events[0]["findings"]
    with visit(browser, (tmp_path / "r.html").as_uri()) as page:
        expect(page.locator("#found tr").nth(1)).to_contain_text(
            ",".join(map(str, best["pattern"]))
        )
        expect(page.locator("#subject")).to_contain_text(f"It occurs {best['support']} times")
        page.wait_for_function("() => turn.data && calibration.data")
        mean = dict(trace(page, "mean", "overlay"))
        shown = page.locator("#outcomes td:nth-child(2)").nth(1).text_content()
        assert float(shown.replace("\u2212", "-")) == pytest.approx(mean[5], rel=0.01)
        assert min(map(len, rows(page))) == 4


def test_dashboards_cannot_use_up_what_health_needs():
    port = free_port()
    with running("run", "-", "--serve", port) as process, contextlib.ExitStack() as stack:
        read_line(process.stderr)

        def status(path):
            connection = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
            stack.callback(connection.close)
            connection.request("GET", path)
            return stack.enter_context(connection.getresponse()).status

        assert {status("/events") for _ in range(100)} == {200, 503}
        assert status("/healthz") == status("/metrics") == 200


def test_the_report_works_by_keyboard_and_fits_a_phone(browser, tmp_path):
    copstream("report", "-", "-o", tmp_path / "r.html", "--prefix", "1,3,2", stdin=lines(A))
    with visit(
        browser, (tmp_path / "r.html").as_uri(), viewport={"width": 360, "height": 700}
    ) as page:
        expect(page.locator(".cop").first).to_be_visible()
        while "cop-" not in page.evaluate("document.activeElement.id"):
            page.keyboard.press("Tab")
        page.keyboard.press("Enter")
        expect(page.locator(":focus")).to_have_attribute("aria-pressed", "true")
        assert marks(page) == mine(A, [1, 3, 2])[0].occurrences
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_report_of_nothing_says_why(browser, tmp_path):
    copstream("report", "-", "-o", tmp_path / "r.html", "--prefix", "1,3,2", stdin="5\nNaN\n5\n")
    with visit(browser, (tmp_path / "r.html").as_uri()) as page:
        expect(page.locator("#tree-note")).to_contain_text("only 2 keypoints")


def test_the_dashboard_follows_the_miner_and_outlives_the_server(browser):
    port, miner, half = free_port(), Miner([1, 3, 2]), TEXT.index(f"a,{A[1500]}")
    command = (
        "run",
        "-",
        "--key",
        "k",
        "--prefix",
        "1,3,2",
        "--serve",
        port,
        "--sink",
        "/dev/null",
    )

    def shows_the_miner():
        top = {cop.pattern: cop.support for cop in miner.cops() if len(cop.pattern) < 6}
        return page.wait_for_timeout(50) or rows(page) == top

    with running(*command) as process:
        read_line(process.stderr)
        with visit(browser, f"http://127.0.0.1:{port}/") as page:
            expect(page.locator("#facts")).to_contain_text("Waiting")
            process.stdin.write(TEXT[:half].encode())
            choose(page, MARKUP)
            expect(page.locator("#facts")).to_contain_text("1,500 values")
            miner.extend(B[:1500])
            wait_for(shows_the_miner)
            page.locator(".cop").first.click()
            pattern = miner.cops()[0].pattern
            process.stdin.write(TEXT[half:].encode())
            miner.extend(B[1500:])
            wait_for(shows_the_miner)
            [cop] = [cop for cop in miner.cops() if cop.pattern == pattern]
            wait_for(lambda: marks(page) == cop.occurrences)
        page = browser.new_page()
        page.goto(f"http://127.0.0.1:{port}/")
        expect(page.locator("#status")).to_contain_text("Live")
    expect(page.locator("#status")).to_contain_text("Out of date")
    with running(*command):
        expect(page.locator("#status")).to_contain_text("Live")


def test_the_dashboard_moves_on_from_an_old_forecast_and_keeps_each_series_alerts(browser):
    port, flags = free_port(), ("--key", "k", "--prefix", "1,3,2,4", "--alert", "match")
    rare, busy = [1, 3, 2, 4, *[0, 1] * 500], [1, 3, 2, 4] * 1500
    text = "k,value\n" + lines([*(f"a,{v}" for v in rare), *(f"b,{v}" for v in busy)])
    with running("run", "-", *flags, "--serve", port, "--sink", "/dev/null") as process:
        read_line(process.stderr)
        process.stdin.write(text.encode())
        with visit(browser, f"http://127.0.0.1:{port}/") as page:
            expect(page.locator("#facts")).to_contain_text("read 7,004")
            choose(page, "a")
            expect(page.locator("#outlook")).to_contain_text("That turn has since come")
            expect(page.locator("#outlook .lead")).to_have_text("The last forecast has expired")
            assert page.locator("#alerts li").count() == 1
            assert page.evaluate("chart.layout.xaxis.range[1]") > 1003
            choose(page, "b")
            expect(page.locator("#alerts")).to_contain_text("The latest 200 of 1,499")


@pytest.mark.parametrize(
    ("host", "token"), [("127.0.0.1", "s3cret"), ("0.0.0.0", "s3cret"), ("0.0.0.0", "")]
)
def test_the_dashboard_is_guarded(host, token):
    port = free_port()

    def status(path, **headers):
        with contextlib.closing(
            http.client.HTTPConnection("127.0.0.1", port, timeout=30)
        ) as connection:
            connection.request("HEAD", path, headers=headers)
            return connection.getresponse().status

    with running(
        "run", "-", "--serve", f"{host}:{port}", env={"COPSTREAM_SERVE_TOKEN": token}
    ) as process:
        assert "s3cret" not in read_line(process.stderr)
        assert status("/healthz") == 200
        for path in "/", "/events", "/like":
            assert status(path) == status(f"{path}?token=guess") == (401 if token else 403)
            assert status(f"{path}?token={token}&from=1&to=9") == (200 if token else 403)
            assert status(f"{path}?token={token}", Host="evil.example") == 403


def test_results_draw_themselves_and_convert():
    miner = Miner([1, 3, 2], key="<b>")
    forecast, cops = [e for e in miner.extend(A) if e.type == "forecast"][-1], miner.cops()
    assert cops._repr_html_().count("<svg") == min(len(cops), 40)
    assert forecast._repr_html_().count("<svg") == 4
    assert "&lt;b&gt;" in forecast._repr_html_()
    frame = cops.to_dataframe()
    assert list(frame.itertuples(False, None)) == [
        (c.pattern, len(c.pattern), c.support, c.confidence) for c in cops
    ]


def test_a_report_of_a_shape_lists_and_marks_its_cops(browser, tmp_path):
    values = walk(1, 3000)
    flags = "-o", tmp_path / "r.html", "--shape", "double-top", "--shape", "uptrend"
    copstream("report", "-", *flags, stdin=lines(values))
    cops = mine(values, shape="double-top")
    with visit(browser, (tmp_path / "r.html").as_uri()) as page:
        expect(page.locator("#tree-note")).to_contain_text(
            f"double-top occurs {cops.prefix_support}"
        )
        page.locator(f'[id="cop-{",".join(map(str, cops[0].pattern))}"]').click()
        wait_for(lambda: marks(page) == cops[0].occurrences)
