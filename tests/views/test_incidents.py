"""From a page to its cause: incidents, rules and the state of a run, in a real browser."""

import itertools
import json
import re
import signal

import pytest
from browser import choose, dashboard, guide, in_view, page_of, trace, visit
from cases import rig
from command import copstream, lines
from playwright.sync_api import expect
from servers import Webhook

pytestmark = pytest.mark.long

KINDS = ["report", "dashboard"]
START = 1_700_000_400  # 2023-11-14 22:20 UTC
BREACHES = [5] * 300 + [30] * 90 + [5] * 300 + [40] * 5


def table(values):
    return lines(["time,value", *(f"{START + 60 * n},{v}" for n, v in enumerate(values))])


@pytest.mark.parametrize("kind", KINDS)
def test_incidents_are_open_or_resolved_and_open_on_their_stretch(browser, tmp_path, kind):
    with page_of(kind, browser, tmp_path, table(BREACHES), "--alert", "above:20") as page:
        flags = "--alert", "above:20", "--emit", "resolved"
        end = copstream("run", tmp_path / "data.csv", *flags).events[1]["index"]
        still_open, resolved = page.locator("#alerts li").first, page.locator("#alerts li").last
        expect(still_open).to_contain_text("open2023-11-15 09:50:00 UTC, for 4 min so far")
        expect(resolved).to_contain_text("resolved2023-11-15 03:20:00 UTC to 2023-11-15")
        expect(resolved).to_contain_text(f"for 1 h {end - 360} min")
        resolved.locator("a").click()
        expect(page.locator("#evidence")).to_contain_text("resolved")
        assert in_view(page) == [150, end + 50]
        assert guide(page, "limit")["y0"] == 20
        assert {(299, 5), (300, 30), (390, 5)} <= set(trace(page, "series"))


def test_a_restart_shows_the_earlier_incidents(browser, tmp_path):
    (path := tmp_path / "data.csv").write_text(table(BREACHES))
    flags = path, "--alert", "above:20", "--state", tmp_path / "state"
    copstream("run", *flags)
    with dashboard(*flags, "--follow") as (_, url), visit(browser, url) as page:
        expect(page.locator("#alerts li")).to_contain_text(["open", "resolved"])
        page.locator("#alerts a").last.click()
        expect(page.locator("#evidence h3")).to_have_text("Why above:20 fired")
        assert in_view(page)[0] == 150 < 390 < in_view(page)[1]
        assert (300, 30) in trace(page, "series")
        path.write_text(table(BREACHES + [5] * 30))
        expect(page.locator("#alerts li")).to_contain_text(["resolved", "resolved"])


@pytest.mark.parametrize("bars", [(), ("--bars", "30s"), ("--bars", "10")])
@pytest.mark.parametrize("kind", KINDS)
def test_together_opens_on_the_field_at_fault(browser, tmp_path, kind, bars):
    flags = "--value", "*", "--alert", "together", *bars
    with page_of(kind, browser, tmp_path, rig(), *flags) as page:
        alert = copstream("run", tmp_path / "data.csv", *flags, "--emit", "alert").events[0]
        assert alert["fields"][0] == "d"
        page.locator(f"#listed-{alert['incident']}").click()
        expect(page.locator("h1")).to_have_text("d")
        shown = page.locator("#evidence dd").all_text_contents()[:3]
        assert shown[0] == "d"
        assert list(map(float, shown[1:])) == pytest.approx([alert["last"], alert["expected"]])
        [(at, last), (_, expected)] = trace(page, "expected")
        assert (last, expected) == (alert["last"], alert["expected"])
        assert abs(at - alert["index"] // (10 if bars else 1)) <= bool(bars)
        assert in_view(page)[0] < at < in_view(page)[1]
        assert at in dict(trace(page, "series"))


@pytest.mark.parametrize("kind", KINDS)
def test_learning_and_muted_rules_and_a_sensor_with_no_data(browser, tmp_path, kind):
    rows = (f"{START + n},{n % 5},{n % 3}," for n in range(50))
    mute = {"series": "b", "from": "2023-11-14T00:00Z", "until": "2023-11-16T00:00Z"}
    flags = (
        *("--value", "a", "--value", "b", "--value", "c"),
        "--alert",
        "surprise",
        "--mute",
        json.dumps(mute),
    )
    with page_of(kind, browser, tmp_path, lines(["time,a,b,c", *rows]), *flags) as page:
        expect(page.locator(".card")).to_contain_text(["No data", ": learning", ": muted"])
        expect(page.locator("#tally")).to_contain_text("1 with no data")
        expect(page.locator("#tally")).to_contain_text("2 that no rule watches now0 calm")
        choose(page, "b")
        expect(page.locator("#rules")).to_contain_text("muted (a maintenance window")
        choose(page, "c")
        expect(page.locator("#empty")).to_be_visible()


@pytest.mark.parametrize("kind", KINDS)
def test_a_forecast_whose_time_has_passed_is_marked_expired(browser, tmp_path, kind):
    values = [1, 2, 3, 4, 3, 2] * 50 + list(range(1, 60))
    with page_of(kind, browser, tmp_path, table(values)) as page:
        expect(page.locator("#outlook .lead")).to_have_text("The last forecast has expired")
        expect(page.locator("#outlook")).to_contain_text("Its time has passed")
        expect(page.locator("#forecast")).to_be_hidden()


@pytest.mark.parametrize("kind", KINDS)
def test_dates_are_in_the_zone_of_timezone(browser, tmp_path, kind):
    text = lines(["date,value", *(f"2024-03-{day:02},{99 * (day == 11)}" for day in range(1, 29))])
    flags = "--timezone", "Asia/Tokyo", "--alert", "above:50"
    with page_of(kind, browser, tmp_path, text, *flags) as page:
        expect(page.locator("#alerts")).to_contain_text("2024-03-11 Asia/Tokyo")
        axis = page.evaluate("chart.layout.xaxis")
        assert axis["ticktext"] == [f"2024-03-{index + 1:02}" for index in axis["tickvals"]]


def test_the_age_of_a_stale_sensor_counts_on(browser):
    with dashboard("-", "--alert", "stale:1s") as (process, url), visit(browser, url) as page:
        process.stdin.write(b"1\n2\n3\n")
        page.locator("#alerts a").click()
        for place in "#alerts", "#evidence":
            age = page.locator(f"{place} [data-since]")
            expect(age).not_to_have_text(age.text_content())
        assert 2 <= int(age.text_content().split()[0]) < 50


@pytest.mark.parametrize("ending", ["Finished", "Stopped"])
def test_a_run_that_ends_leaves_its_last_state(browser, ending):
    with dashboard("-", "--key", "k") as (process, url), visit(browser, url, True) as page:
        process.stdin.write(b"k,value\na,1\nb,2\n")
        choose(page, "a")
        process.stdin.write(lines(f"a,{n % 7}" for n in range(500)).encode())
        if ending == "Stopped":
            expect(page.locator("#facts")).to_contain_text("501 values")
            process.send_signal(signal.SIGTERM)
        else:
            process.stdin.close()
        process.wait(60)
        expect(page.locator("#status")).to_contain_text(ending)
        assert trace(page, "series")[-1] == (500, 499 % 7)
        page.wait_for_timeout(3000)
        expect(page.locator("#status")).to_contain_text(ending)
        page.click("#back")
        page.locator("#card-b").click()
        expect(page.locator("#notice")).to_contain_text("The run has ended")


def test_a_lost_connection_is_warned_of_wherever_the_page_is_scrolled(browser):
    small = {"viewport": {"width": 360, "height": 400}}
    with dashboard("-") as (process, url), visit(browser, url, True, **small) as page:
        process.stdin.write(lines(n % 7 for n in range(300)).encode())
        page.locator("#tree-note").scroll_into_view_if_needed()
        process.kill()
        expect(page.locator("#status")).to_contain_text("Out of date")
        assert page.evaluate("scrollY") > 400
        expect(page.locator("#status")).to_be_in_viewport(ratio=1)


def test_the_backlog_of_a_blocked_sink_is_shown(browser):
    with Webhook(itertools.repeat(503)) as hook:
        flags = "--keypoints", "none", "--emit", "keypoint", "--sink", hook.url
        with dashboard("-", *flags) as (process, url), visit(browser, url) as page:
            process.stdin.write(b"1\n2\n3\n")
            expect(page.locator("#status")).to_contain_text(re.compile("3 events for http.*503"))
            hook.script = iter(())
            expect(page.locator("#status")).to_have_text("● Live")


def test_a_run_that_a_full_pipe_holds_up_says_so(browser):
    with dashboard("-", "--sink", "-") as (process, url), visit(browser, url) as page:
        process.stdin.write(lines(n % 7 for n in range(5000)).encode())
        expect(page.locator("#status")).to_contain_text("The run has been held up")


@pytest.mark.parametrize("typed", ["a+b/c=", "a%2Bb%2Fc%3D"])
def test_a_token_with_a_plus_opens(browser, typed):
    with dashboard("-", env={"COPSTREAM_SERVE_TOKEN": "a+b/c="}) as (process, url):
        process.stdin.write(b"1\n2\n")
        with visit(browser, f"{url}?token={typed}") as page:
            expect(page.locator("#facts")).to_contain_text("2 values")
            assert page.request.get(f"{url}?token=a%20b/c=").status == 401


@pytest.mark.parametrize("kind", KINDS)
def test_a_breach_within_a_bar_is_listed_and_marked(browser, tmp_path, kind):
    values = [5 + n % 3 for n in range(600)]
    values[303] = 30
    flags = "--bars", "10m", "--alert", "above:20"
    with page_of(kind, browser, tmp_path, table(values), *flags) as page:
        expect(page.locator("#alerts li")).to_contain_text(["2023-11-15 03:23:00"])
        page.click("#alerts a")
        assert trace(page, "expected") == [(30, 30)]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("time_of", [lambda n: n // 100, lambda n: n + 200 * (n == 550)])
def test_times_that_repeat_or_jump_do_not_move_an_incident(browser, tmp_path, kind, time_of):
    header, *rows = rig().splitlines()
    rows = [f"{START + time_of(n)},{row.partition(',')[2]}" for n, row in enumerate(rows)]
    flags = "--value", "*", "--alert", "together"
    with page_of(kind, browser, tmp_path, lines([header, *rows]), *flags) as page:
        alert = copstream("run", tmp_path / "data.csv", *flags, "--emit", "alert").events[0]
        page.click(f"#listed-{alert['incident']}")
        assert trace(page, "expected")[0] == (alert["index"], alert["last"])


def test_an_incident_from_before_a_change_of_bars_opens_on_its_time(browser, tmp_path):
    (path := tmp_path / "data.csv").write_text(table(BREACHES))
    flags = path, "--alert", "above:20", "--state", tmp_path / "state"
    copstream("run", *flags)
    changed = dashboard(*flags, "--follow", "--bars", "10m", "--relearn")
    with changed as (_, url), visit(browser, url) as page:
        expect(page.locator("#alerts li").last).to_contain_text("03:20:00")
        assert trace(page, "alerts")[0][0] == 30


def test_each_field_of_a_device_shows_its_own_breach(browser, tmp_path):
    rows = (f"{START + n},d,{25 * (n >= 40)},{31 * (n >= 50)}" for n in range(60))
    rule = json.dumps({"rule": "above:20", "per": "device"})
    flags = "--key", "k", "--value", "a", "--value", "b", "--alert", rule
    with page_of("dashboard", browser, tmp_path, lines(["time,k,a,b", *rows]), *flags) as page:
        for field, at, value in ("a", 40, "25"), ("b", 50, "31"):
            choose(page, f"d/{field}")
            page.click("#alerts a")
            expect(page.locator("#evidence dd").first).to_have_text(value)
            assert trace(page, "alerts") == [(at, 0.97)]


def test_the_incidents_of_a_forgotten_series_stay_listed(browser):
    flags = "-", "--key", "k", "--alert", "above:20", "--idle", "2s"
    with dashboard(*flags) as (process, url), visit(browser, url) as page:
        process.stdin.write(b"k,value\na,1\na,30\n")
        expect(page.locator("#facts")).to_contain_text("0 series")
        expect(page.locator("#all-alerts li")).to_contain_text(["has reached the level 20"])
        process.stdin.write(b"a,1\n")
        expect(page.locator("#alerts li")).to_contain_text(["resolved"])
        assert page.locator("#alerts a").count() == 0
