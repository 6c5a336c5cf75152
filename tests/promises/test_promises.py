"""Programs written against a release keep working, and what it stored keeps opening."""

import gzip
import json
import pickle
from importlib.resources import files

import interface
import jsonschema
import pickles
import promises
import pytest
from cases import as_bytes, case
from command import read_line, running
from timeline import kept

import copstream
from copstream import Miner
from copstream.cli.main import cli
from copstream.runtime.stores.folder import logged_incidents

SCHEMA = jsonschema.Draft202012Validator(
    json.loads((files("copstream") / "events.schema.json").read_text())
)


def test_nothing_that_was_offered_is_gone():
    assert promises.recorded() - set(interface.offered()) == set()


def test_all_that_is_offered_is_recorded():
    assert set(interface.offered()) - promises.recorded() == set(), "run tests/support/promises.py"
    for kind, (version, _, _) in promises.KINDS.items():
        assert (promises.FOLDER / f"{kind}-{version}").exists(), "run tests/support/promises.py"


def lost():
    return promises.recorded() - set(interface.offered())


@pytest.mark.parametrize("name", ["__array__", "__hash__", "__eq__"])
def test_a_lost_special_method_is_noticed(name, monkeypatch):
    monkeypatch.delattr(interface.public()["Occurrences"], name)
    assert lost() == {f"Occurrences.{name}"}


def test_a_changed_default_is_noticed(monkeypatch):
    flags = {flag.name: flag for flag in cli.commands["run"].params}
    monkeypatch.setitem(copstream.mine.__kwdefaults__, "ties", "equal")
    monkeypatch.setattr(copstream.Source, "ends_series", False)
    monkeypatch.setattr(flags["keypoints"], "default", "swing")
    assert lost() == {
        "mine(ties='skip')",
        "Source.ends_series = True",
        "copstream run --keypoints is one value, else None",
    }


def test_a_new_duty_of_sources_or_sinks_is_noticed():
    duties = {line for line in interface.offered() if " must have " in line}
    assert duties == {"Sink must have write", "Source must have read"}


@pytest.mark.parametrize(
    "path", sorted(promises.FOLDER.glob("pickles/*.pickle")), ids=lambda path: path.stem
)
def test_what_a_release_pickled_loads_whole(path):
    now = pickles.content(pickle.loads(path.read_bytes()))
    assert pickles.holds(now, json.loads(path.with_suffix(".json").read_text()))


def test_each_thing_that_can_be_pickled_has_a_sample():
    assert pickles.things().keys() == {p.stem for p in promises.FOLDER.glob("pickles/*.pickle")}


def parsed(lines):
    """Maths libraries differ in their last digits."""
    return [
        json.loads(line, parse_float=lambda text: pytest.approx(float(text)))
        for line in lines.splitlines()
    ]


def promised(events):
    """A better forecast or surprise is no break, so only their places in the series count.

    The releases also sent `match` alerts at a gap and at the end, which took up a `seq` each.
    """
    ends = {event["index"] for event in events if event["type"] == "keypoint"} & {420, 459}
    kept, skipped = [], 0
    for event in events:
        if event.get("rule") == "match" and event["index"] in ends:
            skipped += 1
            continue
        is_exact = event["type"] in ("keypoint", "cops")
        own = event if is_exact else {name: event[name] for name in ("type", "key", "index")}
        kept.append(own | {"seq": event["seq"] - skipped})
    return kept


@pytest.mark.parametrize(
    "sample", sorted(promises.FOLDER.glob("*-[0-9]*")), ids=lambda path: path.name
)
def test_stored_state_goes_on_to_the_same_events(sample):
    events = promises.KINDS[sample.name.partition("-")[0]][2](sample)
    expected = parsed(gzip.decompress((sample / "events.jsonl.gz").read_bytes()))
    now = [json.loads(line) for line in as_bytes(events).splitlines()]
    assert pickles.holds(promised(now), promised(expected))
    assert expected


@pytest.mark.parametrize(
    "sample", sorted(promises.FOLDER.glob("kept-*")), ids=lambda path: path.name
)
def test_kept_values_and_incidents_are_read_whole(sample, tmp_path):
    promises.unpack_kept(sample, tmp_path)
    values, times = (column[: promises.SAVED_AT - 3] for column in promises.series())
    first, found, found_times = kept(tmp_path)[None]
    assert (first, [None if v != v else v for v in found], found_times) == (0, values, times)
    logged = logged_incidents(tmp_path)
    assert {each.name for each in logged} >= {"match", "above:90", "below:5"}
    assert all(each.alert["incident"] == each.incident for each in logged)


def test_real_events_fit_the_schema():
    SCHEMA.check_schema(SCHEMA.schema)
    events = Miner(**promises.SETTINGS | {"emit": "keypoint,cops,forecast,resolved"}).extend(
        *promises.series()
    )[-400:]
    events += Miner(shape="double-top", minsup=1, alerts="match").extend(promises.series()[0])
    for seed in range(8):
        _, values, settings = case(seed, 40)
        events += Miner(**settings, model=("cop", "adaptive")[seed % 2]).extend(values)
    with running("run", "-", "--emit", "", "--alert", "stale:100ms") as process:
        process.stdin.write(b"1\n")
        documents = [json.loads(read_line(process.stdout)), *(event.to_dict() for event in events)]
    examples = {
        document["rule" if document["type"] == "alert" else "type"]: document
        for document in documents
    }
    assert examples.keys() == {
        "keypoint",
        "cops",
        "forecast",
        "match",
        "above",
        "below",
        "surprise",
        "stale",
        "resolved",
    }
    for document in documents:
        SCHEMA.validate(document)
    for document in examples.values():  # the schema knows every field
        for name in document.keys() - {"shape"}:
            assert not SCHEMA.is_valid(
                {other: document[other] for other in document if other != name}
            )
