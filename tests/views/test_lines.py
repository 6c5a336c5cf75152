"""The pages draw the values that there were, with their keypoints and their gaps."""

import json
import urllib.request

import numpy as np
import pytest
from browser import dashboard, page_of, report, trace, visit
from cases import walk
from command import lines, wait_for
from playwright.sync_api import expect

from copstream import Miner
from copstream.base.records import Records
from copstream.runtime.stores.value_ring import ValueRing
from copstream.views.lines import thinned

KINDS = ["report", "dashboard"]
START = 1_700_000_000


def table(values, times=None):
    times = START + np.arange(len(values)) if times is None else times
    return lines(["time,value", *(f"{t},{v}" for t, v in zip(times, values, strict=True))])


def scene_of(url, query="", values=None):
    """The first scene of a dashboard that has so many values."""
    with urllib.request.urlopen(f"{url}events?{query}", timeout=60) as stream:
        for line in stream:
            scene = json.loads(line[5:])["scene"] if line.startswith(b"data:") else None
            if scene and values in (None, scene["values"]):
                return scene
    raise AssertionError("the run has ended")


@pytest.mark.parametrize("length", [50, 1001, 100_003])
def test_thinning_keeps_every_spike_and_gap(length):
    values = np.random.default_rng(0).normal(size=length)
    spikes = np.linspace(0, length - 1, 9).astype(int)
    values[spikes], values[2:5] = [99, -99] * 4 + [99], np.nan
    kept = thinned(values, 1000)
    assert {*spikes, 1, 2, 5} <= set(kept)
    assert len(kept) <= 1001


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_the_line_has_each_value_and_its_gaps(browser, tmp_path, kind):
    values, times = np.array(walk(1, 300)), START + np.arange(300)
    values[[40, 41, 43]] = np.nan
    times[200:] += 3600
    with page_of(kind, browser, tmp_path, table(values, times), "--min-swing", 2) as page:
        expected = [(n, None if v != v else v) for n, v in enumerate(values.tolist())]
        assert trace(page, "series") == [*expected[:200], (199.5, None), *expected[200:]]
        assert trace(page, "lone") == [expected[42]]
        turns = [(e.at, e.value) for e in Miner(min_swing=2, emit="keypoint").extend(values)]
        assert trace(page, "keypoints")[: len(turns)] == turns


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_a_thinned_line_keeps_its_extremes_and_a_zoom_shows_every_value(browser, tmp_path, kind):
    values = np.random.default_rng(0).normal(size=30_000).round(3)
    values[[777, 9001]], values[5000:5040] = (60, -60), np.nan
    flags = "--min-swing", 30, "--prefix", "1,3,2"
    with page_of(kind, browser, tmp_path, table(values), *flags) as page:
        line = trace(page, "series")
        assert len(line) < 4000
        assert {(777, 60), (9001, -60), (5000, None), *trace(page, "keypoints")} <= set(line)
        assert all(y is None or y == values[int(x)] for x, y in line)
        page.evaluate("location.hash = 'zoom=12000..12099'")
        wait_for(lambda: set(enumerate(values[12000:12100], 12000)) <= set(trace(page, "series")))


@pytest.mark.long
def test_a_report_too_long_to_hold_whole_says_so_and_has_its_cases_whole(browser, tmp_path):
    values = np.random.default_rng(0).normal(size=400_000).cumsum()
    np.savetxt(path := tmp_path / "long.txt", values)
    with visit(browser, report(tmp_path, path, "--prefix", "1,3,2,4", "--min-swing", 99)) as page:
        expect(page.locator("#line-note")).to_contain_text("Of these 400,000 values the page has")
        line = set(trace(page, "series"))
        assert set(trace(page, "keypoints")) <= line
        assert {(values.argmax(), values.max()), (values.argmin(), values.min())} <= line


@pytest.mark.long
@pytest.mark.parametrize(
    "flags",
    [
        ("--bars", "7:mean"),
        ("--bars", "1m:max"),
        ("--bars", "1m:range", "--min-swing", 1),
        ("--rate", "1m"),
        ("--bars", "30s", "--keep", 500),
    ],
)
def test_the_dashboard_draws_what_was_mined_across_a_restart(tmp_path, flags):
    values = np.abs(walk(3, 2000)).cumsum() if "--rate" in flags else np.array(walk(3, 2000))
    settings = {k[2:]: v for k, v in zip(flags[::2], flags[1::2], strict=True)}
    settings = {k: v.removesuffix(":range") for k, v in settings.items() if k in ("bars", "rate")}
    every = Miner(**settings, keypoints="none", emit="keypoint")
    mined = {e.at: e.value for e in every.extend(values, START + np.arange(2000))}
    path, state = tmp_path / "data.csv", ("--state", tmp_path / "state", *flags)
    path.write_text(table(values[:1203]))
    with dashboard(path, *state) as (process, _):
        assert process.wait(60) == 0
    path.write_text(table(values))
    with dashboard(path, *state, "--follow") as (_, url):
        scene = scene_of(url, values=max(mined) + 1)
    line = dict(zip(scene["line"]["x"], scene["line"]["y"], strict=True))
    assert line == {index: mined.get(index) for index in line}
    assert len(line) >= (15 if "--keep" in flags else len(mined) - 1)
    assert ("high" in scene["line"]) == ("1m:range" in flags)


@pytest.mark.long
def test_with_no_values_kept_the_dashboard_joins_no_keypoints(browser, tmp_path):
    with page_of("dashboard", browser, tmp_path, table(walk(1, 99)), "--keep", 0) as page:
        expect(page.locator("#line-note")).to_contain_text("only the keypoints are drawn")
        assert trace(page, "series") == []
        assert len(trace(page, "keypoints")) > 20


@pytest.mark.parametrize("seed", range(5))
def test_a_ring_has_the_newest_values_of_each_series(seed):
    rng, ring, every = np.random.default_rng(seed), ValueRing(50), []
    for _ in range(30):
        count = rng.integers(1, 70)
        records = Records(rng.normal(size=(count, 1)), keys=["a", "b"])
        records.codes = rng.integers(2, size=count)
        ring.add(records)
        every += zip(records.codes, records.values[:, 0], strict=True)
        for code, name in enumerate("ab"):
            assert (
                ring.newest(name, 20)[1].tolist() == [v for c, v in every[-50:] if c == code][-20:]
            )
