"""--value 'mean(bid,ask)'."""

import json
import math

import numpy as np
import pandas as pd
import pytest

import copstream
from copstream.formats.frames import frame_records
from copstream.formats.means import mean_of, means_of
from copstream.formats.messages import MessageReader
from copstream.formats.options import ReadOptions
from copstream.formats.reader import Reader

MID = "mean(bid,ask)"


def read(data, *value, **options):
    batches = list(Reader(ReadOptions(value=value or (MID,), **options)).read("in", iter([data])))
    rejects = [each.reason for records in batches for each in records.rejects]
    return np.concatenate([each.values for each in batches if len(each)]), rejects


@pytest.mark.parametrize("rows", [5, 20_000])
def test_every_path_gives_the_same_mean(rows):
    bids = np.random.default_rng(0).integers(1000, 2000, rows) / 100
    frame = pd.DataFrame({"time": 1_700_000_000 + np.arange(rows), "bid": bids, "ask": bids + 0.25})
    frame = frame.round(2)
    frame.loc[2, "ask"] = math.nan
    wanted = ((frame.bid + frame.ask) / 2).round(3).to_numpy()[:, None]
    texts = [frame.to_csv(index=False), frame.to_csv(index=False, sep=";", decimal=",")]
    texts += [frame.to_json(orient="records", lines=True), frame.to_json(orient="records")]
    for data in [*map(str.encode, texts[: 4 if rows == 5 else 2]), frame.to_parquet()]:
        np.testing.assert_array_equal(read(data)[0], wanted)
    np.testing.assert_array_equal(frame_records(frame, ReadOptions(value=(MID,))).values, wanted)


def test_beside_other_values_and_with_bad_cells():
    values, rejects = read(b"Bid,Ask\n1,3\n2,x\n4,6\n-9,1\n5,7\n", MID, "bid", na=("-9",))
    np.testing.assert_array_equal(values, [[2, 1], [np.nan, 2], [5, 4], [np.nan, np.nan], [6, 5]])
    assert len(rejects) == 1
    assert "'x'" in rejects[0]


@pytest.mark.parametrize("places", [0, 2, 5, 8])
def test_means_that_are_equal_in_decimals_are_equal(places):
    rng = np.random.default_rng(places)
    middles, spreads = rng.integers(-(10**9), 10**9, 2000), rng.integers(0, 1000, 2000)
    bids, asks, wanted = ((middles + sign * spreads) / 10**places for sign in (-1, 1, 0))
    assert means_of([bids, asks]).tolist() == wanted.tolist()
    assert list(map(mean_of, zip(bids.tolist(), asks.tolist(), strict=True))) == wanted.tolist()


def test_a_real_field_wins():
    assert read(b'bid,ask,"mean(bid,ask)"\n1,3,7\n1,3,8\n')[0].tolist() == [[7], [8]]
    assert read(json.dumps({"bid": 1, "ask": 3, MID: 7}).encode())[0].tolist() == [[7]]


@pytest.mark.parametrize("time", [None, "none"])
def test_messages(time):
    reader = MessageReader("message", ReadOptions(value=("mean(q.bid, q.ask)",), time=time))
    quotes = [
        {"q": {"bid": "1", "ask": "2"}},
        {"q": {"bid": 5}},
        {"mean(q.bid, q.ask)": 9},
        {"x": 1},
    ]
    for place, quote in enumerate(quotes):
        reader.add_bytes(place, json.dumps(quote).encode())
    records = reader.builder.take()
    np.testing.assert_array_equal(records.values.ravel(), [1.5, np.nan, 9])
    assert len(records.rejects) == 1


@pytest.mark.parametrize("data", [b"bid,ask\n1,2\n", b'{"bid":1,"ask":2}\n' * 30])
@pytest.mark.parametrize(
    ("value", "words"), [("mean(bid,asks)", "'asks'"), ("mean(bid,bid)", "different fields")]
)
def test_a_wrong_mean_is_refused(data, value, words):
    with pytest.raises(copstream.SettingsError, match=words):
        read(data, value)
