import zlib

import pytest
from cases import walk
from hypothesis import given
from hypothesis import strategies as st

from copstream import Miner, StateError


def saved():
    miner = Miner([1, 3, 2], 2, "30s", every=3)
    miner.extend(walk(1, 100), range(100))
    return miner.to_bytes()


SAVED = saved()


def resealed(body):
    return SAVED[:4] + zlib.crc32(body).to_bytes(4, "big") + body


def test_any_flipped_byte_or_cut_is_called_damage():
    for place in range(len(SAVED)):
        flipped = SAVED[:place] + bytes([SAVED[place] ^ 16]) + SAVED[place + 1 :]
        for data in flipped, SAVED[:place]:
            with pytest.raises(StateError, match="damaged"):
                Miner.from_bytes(data)


def test_newer_state_asks_for_an_upgrade():
    with pytest.raises(StateError, match=r"format 99.*newer.*upgrade"):
        Miner.from_bytes(resealed(b"\0\x63" + SAVED[10:]))


def test_text_is_not_state():
    with pytest.raises(StateError, match="must be bytes"):
        Miner.from_bytes("COPM")


def test_nonsense_under_a_right_checksum_loads_or_is_refused():
    loaded = set()

    @given(st.integers(10, len(SAVED) - 1), st.binary(min_size=1, max_size=9))
    def check(place, junk):
        try:
            miner = Miner.from_bytes(resealed(SAVED[8:place] + junk + SAVED[place + len(junk) :]))
        except StateError:
            loaded.add(False)
        else:
            loaded.add(True)
            assert Miner.from_bytes(miner.to_bytes()).cops() == miner.cops()

    check()
    assert loaded == {True, False}
