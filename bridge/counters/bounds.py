"""How fast each kind of counter can move."""

from functools import lru_cache

from bridge.counters.counter import Bound
from devices.profile import Field
from devices.vocabulary import Nature

_UNKNOWN_WATTS = 10e6
# Meters update their counters about once a second, not continuously.
_LEAST_LAG = 2
# For each kWh. Prices and emission factors stay below 100.
_BY_ENERGY = {"kWh": 1, "kvarh": 1, "kVAh": 1, "currency": 100, "co2": 100}
# 3,600 m³ or tonnes an hour is a town's water main.
_PER_SECOND = {"h": 1.1 / 3600, "m³": 1, "kg": 1000}
# Events and pulses. One pulse can weigh a million, which this allows within the default `counter_confirm`.
_OTHERS_PER_SECOND = 10_000
_FLOAT32_STEP = 2.0**-22


@lru_cache(maxsize=4096)
def _bound(field: Field, watts: float | None, lag: float) -> Bound:
    unit = "co2" if field.meaning.quantity == "co2" else field.unit or ""
    if unit in _BY_ENERGY:
        rate = _BY_ENERGY[unit] * (watts or _UNKNOWN_WATTS) / 3.6e6
    else:
        rate = _PER_SECOND.get(unit, _OTHERS_PER_SECOND)
    step = 0 if field.is_float else abs(float(field.scale))
    wrap = float(field.wrap) if field.wrap else None
    return Bound(rate, step, max(lag, field.lag, _LEAST_LAG), wrap, field.meaning.nature is Nature.BALANCE)


def bound_of(field: Field, reading: float, watts: float | None, lag: float) -> Bound:
    bound = _bound(field, watts, lag)
    # A float's resolution coarsens as it grows, and meters seldom count in finer steps than 0.01.
    if bound.step:
        return bound
    return bound._replace(step=max(abs(reading) * _FLOAT32_STEP, 0.01 * max(float(field.scale), 1)))
