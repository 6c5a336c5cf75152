"""A real Chromium that notes errors, and requests that leave the page's origin."""

import contextlib
import shutil

from playwright.sync_api import sync_playwright
from real import absent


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
def visit(browser, url, **options):
    origin, page, faults = url.partition("?")[0], browser.new_page(**options), []
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("console", lambda line: line.type == "error" and faults.append(line.text))
    page.on("request", lambda request: request.url.startswith(origin) or faults.append(request.url))
    page.goto(url)
    yield page
    page.close()
    assert faults == []


def rows(page):
    """The patterns and supports that the tree shows."""
    found = page.eval_on_selector_all(
        ".cop", "rows => rows.map(r => [r.id, r.querySelector('.support').textContent])"
    )
    return {
        tuple(map(int, name[4:].split(","))): int(text[:-1].replace(",", ""))
        for name, text in found
    }


def marks(page):
    x = page.evaluate("document.getElementById('chart').data[0].x")
    return list(zip(x[0::4], x[2::4], strict=True))
