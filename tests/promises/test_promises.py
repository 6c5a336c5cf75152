"""Programs written against a release keep working, and what it stored keeps opening."""

import gzip
import json
from importlib.resources import files

import jsonschema
import promises
import pytest
from cases import as_bytes, case
from command import read_line, running

from copstream import Miner

SCHEMA = jsonschema.Draft202012Validator(
    json.loads((files("copstream") / "events.schema.json").read_text())
)


def test_nothing_that_was_offered_is_gone():
    assert promises.recorded() - set(promises.offered()) == set()


def test_all_that_is_offered_is_recorded():
    assert set(promises.offered()) - promises.recorded() == set(), "run tests/support/promises.py"
    for kind, (version, _, _) in promises.KINDS.items():
        assert (promises.FOLDER / f"{kind}-{version}").exists(), "run tests/support/promises.py"


def parsed(lines):
    """Maths libraries differ in their last digits."""
    return [
        json.loads(line, parse_float=lambda text: pytest.approx(float(text)))
        for line in lines.splitlines()
    ]


@pytest.mark.parametrize(
    "sample", sorted(promises.FOLDER.glob("*-[0-9]*")), ids=lambda path: path.name
)
def test_stored_state_goes_on_to_the_same_events(sample):
    events = promises.KINDS[sample.name.partition("-")[0]][2](sample)
    expected = parsed(gzip.decompress((sample / "events.jsonl.gz").read_bytes()))
    assert [json.loads(line) for line in as_bytes(events).splitlines()] == expected != []


def test_real_events_fit_the_schema():
    SCHEMA.check_schema(SCHEMA.schema)
    events = Miner(**promises.SETTINGS).extend(*promises.series())[-400:]
    for seed in range(8):
        _, values, settings = case(seed, 40)
        events += Miner(**settings, model=("cop", "adaptive")[seed % 2]).extend(values)
    with running("run", "-", "--emit", "", "--alert", "stale:100ms") as process:
        process.stdin.write(b"1\n")
        documents = [json.loads(read_line(process.stdout)), *(event.to_dict() for event in events)]
    examples = {document.get("rule", document["type"]): document for document in documents}
    assert examples.keys() == {
        "keypoint",
        "cops",
        "forecast",
        "match",
        "above",
        "below",
        "surprise",
        "stale",
    }
    for document in documents:
        SCHEMA.validate(document)
    for document in examples.values():  # the schema knows every field
        for name in document:
            assert not SCHEMA.is_valid(
                {other: document[other] for other in document if other != name}
            )
