"""The combinable VIFEs: what each does to the meaning that the VIF gave.

Any that does more than scale or flag an error leaves its name in `modifiers`, known to us or not.
"""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import Any

from bridge.mbus.codec.data import Coding
from bridge.mbus.codec.quantities import SECONDS_TO_DAYS, TEN, Meaning

_Effect = Callable[[Meaning], Meaning]

_EXTENDED, _MANUFACTURER = 0x7C, 0x7F


def modify(meaning: Meaning, vifes: bytes, *, command: bool) -> Meaning:
    usual = table = _IN_COMMANDS if command else _IN_REPLIES
    for index, vife in enumerate(vifes):
        code = vife & 0x7F
        if table is _FC:
            effect, table = _FC.get(code) or _named(f"reserved_fc_{code:02x}"), usual
        elif code == _MANUFACTURER:
            return _named("manufacturer_specific", manufacturer_vife=vifes[index + 1 :])(meaning)
        elif code == _EXTENDED and index + 1 < len(vifes):
            table = _FC
            continue
        else:
            effect = table.get(code) or _named(f"reserved_{code:02x}")
        meaning = effect(meaning)
    return meaning


def _named(name: str, **changes: Any) -> _Effect:
    return lambda meaning: replace(meaning, modifiers=(*meaning.modifiers, name), **changes)


def _instead(name: str, coding: Coding, unit: str | None = None, scale: int = 1) -> _Effect:
    """The value is a date, duration or count that concerns the quantity, and the VIF's unit is void."""
    return _named(name, coding=coding, unit=unit, scale=Fraction(scale), offset=Fraction(0))


def _compound(name: str, suffix: str) -> _Effect:
    # A plain-text or private VIF has no unit of ours to extend.
    return lambda meaning: _named(name, unit=meaning.unit and meaning.unit + suffix)(meaning)


def _times(factor: Fraction) -> _Effect:
    return lambda meaning: replace(meaning, scale=meaning.scale * factor)


def _plus(constant: Fraction) -> _Effect:
    return lambda meaning: _named("additive_correction", offset=meaning.offset + constant)(meaning)


def _set(**changes: Any) -> _Effect:
    return lambda meaning: replace(meaning, **changes)


def _events(dates: int, durations: int, of: str) -> dict[int, _Effect]:
    """The codes for when the first and the last occurrence began and ended, and how long they took."""
    table = {}
    for bit, which in ((0, "first"), (4, "last")):
        for code, edge in enumerate(("begin", "end"), dates + bit):
            table[code] = _instead(f"date_of_{edge}_of_{which}{of}", Coding.DATE)
        for code, (unit, scale) in enumerate(SECONDS_TO_DAYS, durations + bit):
            table[code] = _instead(f"duration_of_{which}{of}", Coding.SIGNED, unit, scale)
    return table


_COMBINABLE: dict[int, _Effect] = {
    0x12: _named("average"),
    0x13: _instead("inverse_compact_profile", Coding.BYTES),
    0x14: _instead("relative_deviation", Coding.SIGNED),
    0x1D: _instead("standard_conform_content", Coding.BYTES),
    0x1E: _instead("compact_profile_with_registers", Coding.BYTES),
    0x1F: _instead("compact_profile", Coding.BYTES),
    0x20: _compound("per_second", "/s"),
    0x21: _compound("per_minute", "/min"),
    0x22: _compound("per_hour", "/h"),
    0x23: _compound("per_day", "/d"),
    0x24: _compound("per_week", "/week"),
    0x25: _compound("per_month", "/month"),
    0x26: _compound("per_year", "/year"),
    0x27: _named("per_revolution"),
    0x28: _named("per_input_pulse_0"),
    0x29: _named("per_input_pulse_1"),
    0x2A: _named("per_output_pulse_0"),
    0x2B: _named("per_output_pulse_1"),
    0x2C: _compound("per_litre", "/l"),
    0x2D: _compound("per_cubic_metre", "/m³"),
    0x2E: _compound("per_kilogram", "/kg"),
    0x2F: _compound("per_kelvin", "/K"),
    0x30: _compound("per_kilowatt_hour", "/kWh"),
    0x31: _compound("per_gigajoule", "/GJ"),
    0x32: _compound("per_kilowatt", "/kW"),
    0x33: _compound("per_kelvin_litre", "/(K·l)"),
    0x34: _compound("per_volt", "/V"),
    0x35: _compound("per_ampere", "/A"),
    0x36: _compound("times_second", "·s"),
    0x37: _compound("times_second_per_volt", "·s/V"),
    0x38: _compound("times_second_per_ampere", "·s/A"),
    0x39: _instead("start_date", Coding.DATE),
    0x3A: _named("uncorrected"),
    0x3B: _named("forward_flow"),  # accumulated only while positive
    0x3C: _named("backward_flow"),  # the absolute value, accumulated only while negative
    0x3D: _named("non_metric", unit=None, error="non_metric_unit"),
    0x3E: _named("at_base_conditions"),
    0x3F: _instead("obis_declaration", Coding.BYTES),
    0x40: _named("lower_limit"),
    0x41: _instead("count_of_lower_limit_exceeds", Coding.UNSIGNED),
    **_events(0x42, 0x50, "_lower_limit_exceed"),
    0x48: _named("upper_limit"),
    0x49: _instead("count_of_upper_limit_exceeds", Coding.UNSIGNED),
    **_events(0x4A, 0x58, "_upper_limit_exceed"),
    **_events(0x6A, 0x60, ""),
    0x68: _named("during_lower_limit_exceed"),
    0x69: _named("leakage"),
    0x6C: _named("during_upper_limit_exceed"),
    0x6D: _named("overflow"),
    **{0x70 + n: _times(TEN ** (n - 6)) for n in range(8)},
    **{0x78 + n: _plus(TEN ** (n - 3)) for n in range(4)},
    0x7D: _times(TEN**3),
    0x7E: _named("future_value"),
}

_FC: dict[int, _Effect] = {
    0x01: _named("phase_l1"),
    0x02: _named("phase_l2"),
    0x03: _named("phase_l3"),
    0x04: _named("phase_n"),
    0x05: _named("phase_l1_l2"),
    0x06: _named("phase_l2_l3"),
    0x07: _named("phase_l3_l1"),
    **{0x08 + n: _named(f"quadrant_{n + 1}") for n in range(4)},
    0x0C: _named("import_minus_export"),
    0x10: _named("absolute"),
    0x11: _set(coding=Coding.UNSIGNED),
    0x12: _named("bit_array", coding=Coding.BITS),
    0x13: _named("towards_meter"),
    0x14: _named("from_meter"),
}

_RECORD_ERRORS = {
    0x01: "too_many_difes",
    0x02: "storage_not_implemented",
    0x03: "subunit_not_implemented",
    0x04: "tariff_not_implemented",
    0x05: "function_not_implemented",
    0x06: "data_class_not_implemented",
    0x07: "data_size_not_implemented",
    0x0B: "too_many_vifes",
    0x0C: "illegal_vif_group",
    0x0D: "illegal_vif_exponent",
    0x0E: "vif_dif_mismatch",
    0x0F: "action_not_implemented",
    0x15: "no_data",
    0x16: "data_overflow",
    0x17: "data_underflow",
    0x18: "data_error",
    0x1C: "premature_end",
    **{code: f"error_{code:02x}" for code in (0x08, 0x09, 0x0A, 0x10, 0x11, 0x19, 0x1A, 0x1B)},
}
_ACTIONS = {
    0x01: "add",
    0x02: "subtract",
    0x03: "or",
    0x04: "and",
    0x05: "xor",
    0x06: "and_not",
    0x07: "clear",
    0x08: "add_entry",
    0x09: "delete_entry",
    0x0A: "delayed",
    0x0B: "freeze",
    0x0C: "add_to_readout",
    0x0D: "delete_from_readout",
}

# The lowest codes are errors from a meter and actions from a master; 00 is "no error" and "write".
_IN_REPLIES = {0x00: _set()} | _COMBINABLE | {code: _set(error=name) for code, name in _RECORD_ERRORS.items()}
_IN_COMMANDS = (
    {0x00: _set()} | _COMBINABLE | {code: _named(f"action_{name}") for code, name in _ACTIONS.items()}
)
