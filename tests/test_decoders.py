"""The quick form of `make fuzz`: damaged input is refused with a message, and never raises anything else."""

import contextlib
import random

import pytest

from tests.support.decoders import DECODERS, EXPECTED, clean_up


@pytest.fixture(scope="module", autouse=True)
def scratch():
    yield
    clean_up()


@pytest.mark.parametrize("name", DECODERS)
def test_a_good_input_decodes_and_damaged_ones_are_refused_cleanly(name):
    (decode, good), chance = DECODERS[name], random.Random(name)
    assert decode(good)
    for _ in range(40):
        at = chance.randrange(len(good))
        filler = chance.choice([b"", chance.randbytes(2), b"9" * 20, b"-", b"\n", b'"', b",", good[at // 2 : at]])
        with contextlib.suppress(*EXPECTED):
            decode(good[:at] + filler + good[at + chance.choice([0, 1, 4, len(good)]) :])


def test_a_column_titled_only_with_a_blank_sign_is_read():
    decode, good = DECODERS["guess"]
    header, rest = good.split(b"\n", 1)
    assert decode(header.rpartition(b",")[0] + b",_\n" + rest)
