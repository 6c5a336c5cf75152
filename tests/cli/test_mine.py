import pytest
from cases import WORKED, walk
from command import copstream, lines

EXAMPLE = ("--prefix", "5,3,7,13,8", "--minsup", 3)


def test_the_table_draws_each_pattern_and_the_shortened_prefix_is_told():
    result = copstream("mine", "-", *EXAMPLE, stdin=lines(WORKED))
    assert result.out.splitlines() == [
        "prefix ▃▁█▆ 2,1,4,3 occurs 4 times; 1 COP",
        "shape  pattern    support  confidence",
        "▃▁▆▅█  2,1,4,3,5        4      100.0%",
    ]
    assert "5,3,7,13,8 is shortened to 2,1,4,3" in result.err


def test_json_is_the_closing_event_of_a_run(tmp_path):
    path = tmp_path / "prices.csv"
    path.write_text("a,b\n" + lines(f"0,{value}" for value in walk(1, 500)))
    flags = (path, "--value", "b", "--prefix", "1,3,2", "--prefix", "2,1,3", "--minsup", 4)
    mined, closing = (
        copstream("mine", *flags, "--json").events,
        copstream("run", *flags).events[-2:],
    )
    assert [event["seq"] for event in mined] == [0, 1]
    assert all(event["cops"] for event in mined)
    assert [event | {"seq": 0} for event in mined] == [event | {"seq": 0} for event in closing]


def test_latest_takes_the_last_keypoints():
    [event] = copstream(
        "mine", "-", "--latest", 3, "--minsup", 3, "--json", stdin=lines(WORKED)
    ).events
    assert event["prefix"] == [2, 1, 3]


@pytest.mark.parametrize("command", ["mine", "run"])
@pytest.mark.parametrize(
    ("values", "prefix", "reason"),
    [
        (WORKED, "4,2,3,1", "never occurs in 15 keypoints; try a shorter prefix"),
        (WORKED, "2,1,4,3", "support of 4, below minsup 10; try --minsup 4"),
        (
            [1, 2] * 50,
            "1,3,2",
            "hold ties, which match no pattern; try --keypoints swing, or --ties",
        ),
        (range(50), "1,3,2", "only 2 keypoints"),
    ],
)
def test_finding_nothing_is_explained(command, values, prefix, reason):
    assert reason in copstream(command, "-", "--prefix", prefix, stdin=lines(values)).err


def test_truncation_is_told():
    assert "truncated" in copstream("mine", "-", "--ties", "equal", stdin=lines([1, 2] * 99)).err


@pytest.mark.parametrize("command", ["mine", "run"])
@pytest.mark.parametrize(
    ("flags", "text", "status", "message"),
    [
        (["--prefix", "up,down"], "1", 2, "prefix must be numbers"),
        (["--prefix", "1"], "1", 2, "too short"),
        (["--prefix", "1,2,1"], "1", 2, "has ties"),
        (["--minsup", "0"], "1", 2, "at least 1"),
        (["--minsup", "x"], "1", 2, "--minsup"),
        (["--nonsense"], "1", 2, "--nonsense"),
        ([], None, 1, "in.txt: No such file"),
        ([], "", 1, "in.txt is empty"),
        ([], "\n \n", 1, "in.txt is empty"),
        ([], "1\n2\n\nthree\n4\n", 1, "in.txt, line 4: 'three' is not a number"),
        (["--missing", "error"], "1\nNaN\n", 1, "in.txt, line 2: the value is missing"),
    ],
)
def test_an_error_is_one_line(tmp_path, command, flags, text, status, message):
    if text is not None:
        (tmp_path / "in.txt").write_text(text)
    said = copstream(command, "in.txt", *flags, status=status, cwd=tmp_path).err
    [line] = said.removeprefix("in.txt: numbers; no times; no key\n").splitlines()
    assert message in line


def test_a_flag_with_two_different_values_is_named():
    data = b"1\n3\n2\n4\n1\n"
    twice = copstream("mine", "-", "--minsup", "3", "--minsup=1", "--json", stdin=data)
    alike = copstream("mine", "-", "--minsup", "1", "--minsup=1", "--json", stdin=data)
    assert twice.out == alike.out
    assert "--minsup takes one value" in twice.err
    assert "takes one value" not in alike.err
