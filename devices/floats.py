"""The shortest decimal that is the same float32: 230.1, not 230.10000610351562."""

import math
import struct
from contextlib import suppress

_FLOAT32 = struct.Struct(">f")
_BITS = 24


def _grid(exponent: int) -> tuple[float, float, float]:
    """Half the step between such floats, and the powers of ten that count just coarser and just finer."""
    places = len(str(2 ** (_BITS - exponent))) - 1
    return 2.0 ** (exponent - _BITS - 1), 10.0**places, 10.0 ** (places + 1)


# By binary exponent: 0 and about 0.00002 to 8 million, which is nearly all that meters measure.
# Smaller floats need more than 12 places, and then their product with the power of ten is not exact.
_GRIDS = {exponent: _grid(exponent) for exponent in range(-15, _BITS)}


def shortest_float32(raw: float) -> float:
    """`raw` must be finite. -0.0 becomes 0.0.

    At most one decimal of the coarser grid is the same float32, and any shorter decimal is on that grid
    too. Failing that, the nearest of the finer grid always is. This takes a quarter of the time of trying.
    """
    grid = _GRIDS.get(math.frexp(raw)[1])
    if grid is None:
        return _by_trial(raw)
    half_step, coarse, fine = grid
    short = round(raw * coarse) / coarse
    return short if abs(short - raw) < half_step else round(raw * fine) / fine


def _by_trial(raw: float) -> float:
    for digits in range(1, 9):
        short = float(f"{raw:.{digits}g}")
        with suppress(OverflowError):  # rounded up, the largest are no float32
            if _FLOAT32.unpack(_FLOAT32.pack(short)) == (raw,):
                return short
    return float(f"{raw:.9g}")
