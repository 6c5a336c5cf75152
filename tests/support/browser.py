"""A real Chromium that notes errors, and requests that leave the page's origin."""

import contextlib
import re
import shutil

from command import copstream, free_port, read_line, running, wait_for
from playwright.sync_api import expect, sync_playwright
from real import absent

expect.set_options(timeout=60_000)

MARKUP = "</script><img src=x onerror=alert(1)>{{data}}"
PHONE = {"viewport": {"width": 360, "height": 700}}


def chromium_program():
    return next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )


@contextlib.contextmanager
def chromium():
    if not chromium_program():
        absent("Chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium_program())
        yield browser
        browser.close()


@contextlib.contextmanager
def visit(browser, url, outlives_server=False, **options):
    origin, page, faults = re.split("[?#]", url)[0], browser.new_page(**options), []
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("console", lambda line: line.type == "error" and faults.append(line.text))
    page.on("request", lambda request: request.url.startswith(origin) or faults.append(request.url))
    page.goto(url)
    yield page
    page.close()
    assert [each for each in faults if not (outlives_server and "net::ERR" in each)] == []


def rows(page):
    """The patterns and supports that the tree shows."""
    found = page.eval_on_selector_all(
        ".cop", "rows => rows.map(r => [r.id, r.querySelector('.support').textContent])"
    )
    return {
        tuple(map(int, name[4:].split(","))): int(text[:-1].replace(",", ""))
        for name, text in found
    }


def trace(page, name, chart="chart"):
    """The points of a chart's trace, once that is drawn."""
    find = "([chart, name]) => document.getElementById(chart).data?.find(t => t.name === name)"
    found = page.wait_for_function(find, arg=[chart, name]).json_value()
    return list(zip(found["x"], found["y"], strict=True))


def marks(page):
    x = [x for x, _ in trace(page, "occurrences")]
    return list(zip(x[0::4], x[2::4], strict=True))


def guide(page, name):
    return page.evaluate("name => chart.layout.shapes.find(each => each.name === name)", name)


def in_view(page):
    return page.evaluate("chart.layout.xaxis.range")


def choose(page, key):
    if page.locator("#back").is_visible():
        page.click("#back")
    page.locator(".card .name").get_by_text(key, exact=True).click()
    expect(page.locator("h1")).to_have_text(key)


def drag(page, first, last):
    """Drag the mouse across the chart, from one index to another."""
    page.locator("#chart").scroll_into_view_if_needed()
    area, (start, end) = page.locator("#chart .nsewdrag").bounding_box(), in_view(page)
    for index, act in (first, page.mouse.down), (last, page.mouse.up):
        page.mouse.move(area["x"] + area["width"] * (index - start) / (end - start), area["y"] + 99)
        act()


def report(folder, *arguments, **options):
    """Write a report, and return its address."""
    copstream("report", *arguments, "-o", folder / "report.html", **options)
    return (folder / "report.html").as_uri()


@contextlib.contextmanager
def dashboard(*arguments, port=None, **options):
    """Start a run that serves, and give its process and its address."""
    port, sink = port or free_port(), () if "--sink" in arguments else ("--sink", "/dev/null")
    with running("run", *arguments, "--serve", port, *sink, **options) as process:
        wait_for(lambda: "serving" in read_line(process.stderr))
        yield process, f"http://127.0.0.1:{port}/"


@contextlib.contextmanager
def page_of(kind, browser, folder, text, *flags, **options):
    """Open the `report` of a table, or the `dashboard` of a run that has read it and waits."""
    (path := folder / "data.csv").write_text(text)
    with contextlib.ExitStack() as stack:
        if kind == "report":
            url = report(folder, path, *flags)
        else:
            _, url = stack.enter_context(dashboard(path, "--follow", *flags))
        page = stack.enter_context(visit(browser, url, **options))
        read = f"read {text.count(chr(10)) - 1:,} " * (kind == "dashboard")
        expect(page.locator("#facts")).to_contain_text(read or re.compile("values|series"))
        yield page
