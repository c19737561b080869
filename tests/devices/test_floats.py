import math
import random
import struct

import pytest

from devices.floats import shortest_float32


def float32(number):
    return struct.unpack(">f", struct.pack(">f", number))[0]


def from_bits(bits):
    return struct.unpack(">f", bits.to_bytes(4))[0]


def by_printing(raw):
    printed = (float(f"{raw:.{digits}g}") for digits in range(1, 10))
    return next(short for short in printed if abs(short) < 3.4028235677e38 and float32(short) == raw)


@pytest.mark.parametrize(
    "text",
    ["230.1", "-0.998", "0.001", "1e-05", "8388607.5", "16777216.0", "3.4028235e+38", "1e-45"],
)
def test_a_float_shows_as_the_meter_meant_it(text):
    assert repr(shortest_float32(float32(float(text)))) == text


def test_zero_has_no_sign():
    assert math.copysign(1, shortest_float32(-0.0)) == 1


def test_floats_of_every_size_come_out_as_printing_them_gives():
    chance, last = random.Random(1), 2**23 - 1
    for exponent in range(255):
        for fraction in (0, 1, 2, last - 1, last, *(chance.randrange(last) for _ in range(60))):
            raw = from_bits(chance.getrandbits(1) << 31 | exponent << 23 | fraction)
            assert shortest_float32(raw) == by_printing(raw), raw.hex()


def test_six_digits_come_back_as_they_went_in():
    chance = random.Random(2)
    for _ in range(10_000):
        number = float(f"{chance.randrange(-999_999, 10**6)}e{chance.randrange(-12, 6)}")
        assert shortest_float32(float32(number)) == number
