import numpy as np
import pandas as pd
import pytest
from command import copstream

from copstream import DataError, backtest

VALUES = np.zeros(288)
VALUES[[50, 103, 104, 201]] = 9  # a false alert, and two of three incidents caught
MARKS = np.isin(np.arange(288), [*range(100, 110), *range(150, 160), *range(200, 210)])
TIMES = pd.date_range("2024-01-01", periods=288, freq="10min", name="time")
EXPECTED = {"incidents": 3, "caught": 2, "false_alerts": 1, "median_delay": 2}
FLAGS = "backtest", "in.csv", "--alert", "above:5", "--keypoints", "none"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"level": VALUES, "fault": MARKS}, TIMES).to_csv("in.csv")
    return tmp_path


@pytest.mark.parametrize(
    "text",
    [
        None,
        "100,109\n150,159\n200,209\n",
        "\ufeffnote;End;Start\r\n"
        + "".join(f"x;{TIMES[at + 9]};{TIMES[at]}\r\n" for at in (100, 150, 200)),
    ],
)
def test_labels_from_a_column_or_a_file(folder, text):
    (folder / "labels.csv").write_text(text or "")
    [found] = copstream(*FLAGS, "--labels", "labels.csv" if text else "fault", "--json").events
    assert found.items() >= (EXPECTED | {"key": None, "median_delay_seconds": 1200}).items()
    assert found["false_alerts_a_day"] == pytest.approx(0.5, abs=0.01)


def test_sensitivities_stand_side_by_side():
    out = copstream(*FLAGS, "--alert", "surprise", "--labels", "fault").out
    rules = [line.split("  ")[0] for line in out.splitlines()[2:]]
    assert rules == [
        "above:5.0:0.8",
        "surprise:0.5",
        "surprise",
        "surprise:2",
        "above:5.0:0.8, surprise",
    ]


def test_the_library_takes_flags_pairs_or_a_column():
    frame = pd.DataFrame({"a": VALUES, "b": -VALUES, "fault": MARKS}, TIMES)
    settings = {"alerts": "above:5", "keypoints": "none", "bars": "1h"}
    for found in (
        backtest(frame.a, labels=MARKS, **settings),
        backtest(frame.a, labels=[(at, at + 9) for at in (100, 150, 200)], **settings),
        backtest(frame, value="*", labels="fault", **settings)["a"],
    ):
        assert {name: getattr(found, name) for name in EXPECTED} == EXPECTED
    with pytest.raises(DataError, match="a label for each value"):
        backtest(VALUES, labels=MARKS[1:], alerts="above:5")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start,end\n100\n", "line 2: a label needs a start and an end"),
        ("start,end\n109,100\n", "line 2: the label ends before it starts"),
        ("1,2\nsoon,later\n", "line 2: 'soon' is not a time"),
        (
            "2030-01-01,2030-01-02\n",
            "line 1: 2030-01-01 to 2030-01-02 holds no value of the series",
        ),
        ("500,600\n", "the input has indexes 0 to 287"),
        ("start,end,key\n1,2,pump\n", "any series called 'pump'"),
    ],
)
def test_a_wrong_label_is_named(folder, text, message):
    (folder / "labels.csv").write_text(text)
    assert message in copstream(*FLAGS, "--labels", "labels.csv", status=1).err


def test_a_wrong_call_is_named():
    assert "pages a week" in copstream(*FLAGS).out
    assert "--labels: there is no column" in copstream(*FLAGS, "--labels", "x", status=2).err
    assert "needs an --alert" in copstream("backtest", "in.csv", "--labels", "fault", status=2).err
