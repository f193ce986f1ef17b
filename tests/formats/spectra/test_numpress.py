"""The bytes here are worked out by hand from the MS-Numpress specification."""

import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tppquant.formats.spectra.numpress import decode_numpress


def test_integers_drop_their_leading_half_bytes():
    # 0 is "8"; 23 is six zeros, then 7 and 1; 256 is five zeros, then 0, 0 and 1. An odd count is padded.
    assert decode_numpress(bytes.fromhex("86715001"), "pic", 3).tolist() == [0, 23, 256]
    assert decode_numpress(bytes.fromhex("6710"), "pic", 1).tolist() == [23]


def test_linear_prediction():
    # At 100 to the unit: 1000 and 1010 predict 1020, missed by -1 ("ff"); then 1028 is missed by 2 ("72").
    data = struct.pack(">d", 100) + struct.pack("<2I", 1000, 1010) + bytes.fromhex("ff72")
    assert decode_numpress(data, "linear", 4).tolist() == [10.0, 10.1, 10.19, 10.3]
    assert decode_numpress(data[:12], "linear", 1).tolist() == [10.0]
    assert decode_numpress(data, "linear", 3) is None
    assert decode_numpress(data, "linear", 5) is None


def test_short_logged_floats():
    data = struct.pack(">d", 1000) + struct.pack("<2H", 0, 2000)
    assert decode_numpress(data, "slof", 2) == pytest.approx([0, np.e**2 - 1])


@given(st.binary(max_size=40), st.sampled_from(["linear", "pic", "slof"]), st.integers(0, 12))
def test_any_bytes_give_the_declared_length_or_nothing(data, codec, length):
    for candidate in (data, struct.pack(">d", 100) + data):
        values = decode_numpress(candidate, codec, length)
        assert values is None or len(values) == length
