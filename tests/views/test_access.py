"""The pages on a phone, in dark mode, by keyboard, and before an accessibility check."""

import itertools

import pytest
from axe_playwright_python.sync_playwright import Axe
from browser import PHONE, choose, in_view, page_of
from cases import rig
from command import lines, wait_for
from playwright.sync_api import expect

pytestmark = [pytest.mark.long, pytest.mark.parametrize("kind", ["report", "dashboard"])]

FLAGS = "--value", "*", "--alert", "together", "--alert", "c=above:20", "--prefix", "1,3,2"
TOUCH = PHONE | {"has_touch": True, "is_mobile": True}


@pytest.mark.parametrize("options", [{}, PHONE | {"color_scheme": "dark"}], ids=["light", "dark"])
def test_an_accessibility_check_finds_nothing_serious(browser, tmp_path, kind, options):
    with page_of(kind, browser, tmp_path, rig(), *FLAGS, **options) as page:
        for button, shown in {
            "h1": "#cards",
            "#all-alerts a": "#evidence",
            "#all": "#earlier",
            "#earlier": "#case",
            "#wider": "#like",
        }.items():
            page.locator(button).first.click()
            expect(page.locator(shown)).to_be_visible()
            found = Axe().run(page).response["violations"]
            serious = [each for each in found if each["impact"] in ("serious", "critical")]
            assert [(each["id"], each["nodes"][0]["html"]) for each in serious] == []
            assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_on_a_phone_a_swipe_scrolls_and_labels_stand_apart(browser, tmp_path, kind):
    def swipe(across, down):
        page.locator("#chart").scroll_into_view_if_needed()
        area, touch = page.locator("#chart").bounding_box(), page.context.new_cdp_session(page)
        for step in range(12):
            point = {"x": 150 + across * step, "y": area["y"] + 200 + down * step}
            kind = "touchStart" if step == 0 else "touchMove" if step < 11 else "touchEnd"
            touch.send(
                "Input.dispatchTouchEvent", {"type": kind, "touchPoints": [point][: 11 - step]}
            )

    def labels_stand_apart(chart):
        ticks = page.locator(f"#{chart} .xtick text")
        expect(ticks.first).to_be_attached()
        boxes = ticks.evaluate_all("all => all.map(each => each.getBoundingClientRect().toJSON())")
        assert all(a["right"] < b["left"] for a, b in itertools.pairwise(boxes))
        return len(boxes)

    with page_of(kind, browser, tmp_path, rig(), *FLAGS, **TOUCH) as page:
        choose(page, "a")
        assert labels_stand_apart("chart") >= 2
        whole = in_view(page)
        swipe(10, 0)
        wait_for(lambda: in_view(page) != whole)
        assert labels_stand_apart("chart") >= 2
        zoomed, before = in_view(page), page.evaluate("scrollY")
        swipe(0, -15)
        wait_for(lambda: page.evaluate("scrollY") > before + 80)
        assert in_view(page) == zoomed


def test_long_names_that_differ_at_their_ends_are_shown_whole(browser, tmp_path, kind):
    names = [f"plant/north/line-7/{'extruder_' * 8}{end}" for end in ("inlet", "outlet")]
    text = lines(["k,value", *(f"{name},{n % 3}" for n in range(9) for name in names)])
    with page_of(kind, browser, tmp_path, text, "--key", "k", **PHONE) as page:
        expect(page.locator(".name")).to_have_text(names)
        fits = "all => all.every(each => each.scrollWidth <= each.clientWidth)"
        assert page.locator(".name").evaluate_all(fits)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_the_focus_stays_with_what_the_keyboard_chose(browser, tmp_path, kind):
    def press_on(start):
        for _ in range(500):
            page.keyboard.press("Tab")
            if (chosen := page.evaluate("document.activeElement.id")).startswith(start):
                page.keyboard.press("Enter")
                return page.locator(f"[id='{chosen}']")
        raise AssertionError(f"Tab never reaches {start}")

    with page_of(kind, browser, tmp_path, rig(), *FLAGS) as page:
        card = press_on("card-c")
        expect(page.locator("h1:focus")).to_have_text("c")
        for start, state in [
            ("alert-", "aria-current"),
            ("case-", "aria-current"),
            ("cop-", "aria-pressed"),
        ]:
            if kind == "report" or start != "case-":
                chosen = press_on(start)
                expect(chosen).to_have_attribute(state, "true")
                expect(chosen).to_be_focused()
            if kind == "report" and start == "case-":
                page.keyboard.press("ArrowDown")
                expect(page.locator("#cases a").nth(1)).to_be_focused()
        press_on("back")
        expect(card).to_be_focused()
