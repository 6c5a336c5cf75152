"""A worker of a group keeps no values on disk, and its dashboard draws them all the same."""

import pytest
from browser import choose, chromium, dashboard, trace, visit
from playwright.sync_api import expect


@pytest.mark.long
def test_a_worker_shows_raw_values_and_resolved_incidents(topics):
    values = [5.0, 6.0, 7.0, 30.0, 31.0, *[5.0] * 30]
    worker = dashboard(*topics.worker("--alert", "above:20")[1:])
    with worker as (_, url), chromium() as browser, visit(browser, url) as page:
        topics.send([("a", 1.0), ("b", 1.0)])
        choose(page, "a")
        topics.send(("a", value) for value in values)
        expect(page.locator("#facts")).to_contain_text("36 values")
        expect(page.locator("#alerts li")).to_contain_text(["resolved"])
        assert trace(page, "series")[-35:] == list(enumerate(values, 1))
