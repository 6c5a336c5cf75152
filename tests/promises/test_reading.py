"""A file that a release read rightly is still read rightly. `make releases` compares many more."""

import json

import pytest
from compare_releases import EXPECTED, RELEASES, describe, digest, judge, read
from corpus import QUICK, make_case, make_corpus


def test_what_a_release_read_rightly_is_read_rightly(tmp_path):
    stored, corpus = json.loads(EXPECTED.read_text()), make_corpus(QUICK)
    assert (stored["releases"], stored["corpus"]) == (RELEASES, digest(corpus)), (
        "the expectations are out of date; run make releases ARGS=--store"
    )
    cases = [case for case in corpus if case.name in stored["files"]]
    assert len(cases) == len(stored["files"]) > len(corpus) / 2
    readings = read(cases, tmp_path)
    worse = [case for case in cases if readings[case.name].verdict != "right"]
    assert not worse, "\n".join(describe(case, readings[case.name]) for case in worse)


@pytest.mark.parametrize(
    "damage",
    [
        lambda records: records[1:],
        lambda records: records[::-1],
        lambda records: [[None, time, value] for _, time, value in records],
        lambda records: [[key, None, value] for key, _, value in records],
        lambda records: [[key, time, value * 10] for key, time, value in records],
    ],
    ids=["dropped", "order", "keys", "times", "values"],
)
def test_the_comparison_notices_a_wrong_reading(damage):
    case = make_case("plain", "comma", "words", "point", "iso")
    records = [[key, moment.isoformat(), value] for key, moment, value in case.records]
    result = {"status": 0, "messages": "", "records": records}
    assert judge(case, result).verdict == "right"
    assert judge(case, result | {"records": damage(records)}).verdict == "wrong in silence"
