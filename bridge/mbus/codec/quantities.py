"""What each VIF stands for: the primary table, the FB and FD tables, and the fixed structure's units."""

from dataclasses import dataclass, replace
from fractions import Fraction

from bridge.mbus.codec.data import Coding


@dataclass(frozen=True, slots=True)
class Meaning:
    """A value in `unit` is the number on the wire × `scale` + `offset`."""

    quantity: str
    unit: str | None = None
    scale: Fraction = Fraction(1)
    offset: Fraction = Fraction(0)
    coding: Coding = Coding.SIGNED
    text_unit: str | None = None
    modifiers: tuple[str, ...] = ()
    manufacturer_vife: bytes = b""
    error: str | None = None


Table = dict[int, Meaning]

RESERVED = Meaning("Reserved", coding=Coding.PRIVATE)
PLAIN_TEXT = Meaning("Plain text")
MANUFACTURER_SPECIFIC = Meaning("Manufacturer specific", coding=Coding.PRIVATE)
TEN = Fraction(10)
SECONDS_TO_DAYS = (("s", 1), ("s", 60), ("s", 3600), ("s", 86400))

# Months and years have no fixed length, so they do not become seconds.
_SECONDS_TO_YEARS = (*SECONDS_TO_DAYS, ("month", 1), ("year", 1))
_JOULES_PER_HOUR = Fraction(1, 3600)
_CALORIE = Fraction("4.1868")
_CUBIC_FOOT = Fraction("0.028316846592")
_US_GALLON = Fraction("0.003785411784")
_FAHRENHEIT = Fraction(5, 9)
_HEAT_COST = Meaning("H.C.A.", "Units for H.C.A.")
_DIMENSIONLESS = Meaning("Dimensionless")


def _decades(
    first: int, last: int, quantity: str, unit: str | None, exponent: int, factor: Fraction | int = 1
) -> Table:
    """Codes `first` to `last`: the first is `factor` × 10^`exponent` units, and each next ten times more."""
    return {
        code: Meaning(quantity, unit, factor * TEN ** (exponent + code - first))
        for code in range(first, last + 1)
    }


def _fahrenheit(first: int, quantity: str) -> Table:
    table = _decades(first, first + 3, quantity, "°C", -3, _FAHRENHEIT)
    return {code: replace(meaning, offset=-32 * _FAHRENHEIT) for code, meaning in table.items()}


def _durations(first: int, quantity: str, steps: tuple[tuple[str, int], ...] = SECONDS_TO_DAYS) -> Table:
    return {code: Meaning(quantity, unit, Fraction(scale)) for code, (unit, scale) in enumerate(steps, first)}


def _unitless(coding: Coding, names: dict[int, str]) -> Table:
    return {code: Meaning(name, coding=coding) for code, name in names.items()}


_PRIMARY: Table = {
    **_decades(0x00, 0x07, "Energy", "Wh", -3),
    **_decades(0x08, 0x0F, "Energy", "J", 0),
    **_decades(0x10, 0x17, "Volume", "m³", -6),
    **_decades(0x18, 0x1F, "Mass", "kg", -3),
    **_durations(0x20, "On time"),
    **_durations(0x24, "Operating time"),
    **_decades(0x28, 0x2F, "Power", "W", -3),
    **_decades(0x30, 0x37, "Power", "W", 0, _JOULES_PER_HOUR),
    **_decades(0x38, 0x3F, "Volume flow", "m³/h", -6),
    **_decades(0x40, 0x47, "Volume flow", "m³/h", -7, 60),
    **_decades(0x48, 0x4F, "Volume flow", "m³/h", -9, 3600),
    **_decades(0x50, 0x57, "Mass flow", "kg/h", -3),
    **_decades(0x58, 0x5B, "Flow temperature", "°C", -3),
    **_decades(0x5C, 0x5F, "Return temperature", "°C", -3),
    **_decades(0x60, 0x63, "Temperature difference", "K", -3),
    **_decades(0x64, 0x67, "External temperature", "°C", -3),
    **_decades(0x68, 0x6B, "Pressure", "bar", -3),
    **_unitless(Coding.DATE, {0x6C: "Time point (date)", 0x6D: "Time point (date & time)"}),
    0x6E: _HEAT_COST,
    **_durations(0x70, "Averaging Duration"),
    **_durations(0x74, "Actuality Duration"),
    **_unitless(Coding.UNSIGNED, {0x78: "Fabrication No", 0x79: "(Enhanced) Identification"}),
    0x7A: Meaning("Bus Address", coding=Coding.BITS),
    0x7E: Meaning("Any VIF", coding=Coding.PRIVATE),
}

_FB: Table = {
    **_decades(0x00, 0x01, "Energy", "Wh", 5),
    **_decades(0x02, 0x03, "Reactive energy", "varh", 3),
    **_decades(0x04, 0x05, "Apparent energy", "VAh", 3),
    **_decades(0x08, 0x09, "Energy", "J", 8),
    **_decades(0x0C, 0x0F, "Energy", "J", 5, _CALORIE),
    **_decades(0x10, 0x11, "Volume", "m³", 2),
    **_decades(0x14, 0x17, "Reactive power", "var", 0),
    **_decades(0x18, 0x19, "Mass", "kg", 5),
    **_decades(0x1A, 0x1B, "Relative humidity", "%", -1),
    0x20: Meaning("Volume", "m³", _CUBIC_FOOT),
    0x21: Meaning("Volume", "m³", _CUBIC_FOOT / 10),
    **_decades(0x22, 0x23, "Volume", "m³", -1, _US_GALLON),
    0x24: Meaning("Volume flow", "m³/h", _US_GALLON * 60 / 1000),
    0x25: Meaning("Volume flow", "m³/h", _US_GALLON * 60),
    0x26: Meaning("Volume flow", "m³/h", _US_GALLON),
    **_decades(0x28, 0x29, "Power", "W", 5),
    0x2A: Meaning("Phase angle, voltage to voltage", "°", 1 / TEN),
    0x2B: Meaning("Phase angle, voltage to current", "°", 1 / TEN),
    **_decades(0x2C, 0x2F, "Frequency", "Hz", -3),
    **_decades(0x30, 0x31, "Power", "W", 8, _JOULES_PER_HOUR),
    **_decades(0x34, 0x37, "Apparent power", "VA", 0),
    **_fahrenheit(0x58, "Flow temperature"),
    **_fahrenheit(0x5C, "Return temperature"),
    **_decades(0x60, 0x63, "Temperature difference", "K", -3, _FAHRENHEIT),
    **_fahrenheit(0x64, "External temperature"),
    **_fahrenheit(0x70, "Cold / Warm Temperature Limit"),
    **_decades(0x74, 0x77, "Cold / Warm Temperature Limit", "°C", -3),
    **_decades(0x78, 0x7F, "Cumul count max power", "W", -3),
}

_FD: Table = {
    **_decades(0x00, 0x03, "Credit", "Currency units", -3),
    **_decades(0x04, 0x07, "Debit", "Currency units", -3),
    **_unitless(
        Coding.BITS,
        {
            0x08: "Access Number (transmission count)",
            0x09: "Medium",
            0x0A: "Manufacturer",
            0x0B: "Parameter set identification",
            0x0C: "Model / Version",
            0x0D: "Hardware version",
            0x0E: "Firmware version",
            0x0F: "Software version",
            0x10: "Customer location",
            0x11: "Customer",
            0x12: "Access Code User",
            0x13: "Access Code Operator",
            0x14: "Access Code System Operator",
            0x15: "Access Code Developer",
            0x16: "Password",
            0x17: "Error flags",
            0x18: "Error mask",
            0x1A: "Digital Output",
            0x1B: "Digital Input",
            0x1F: "Remote control",
            0x23: "Descriptor of tariff and subunit",
            0x2A: "Operator specific data",
            0x62: "Control signal",
            0x66: "State of parameter activation",
            0x67: "Special supplier information",
        },
    ),
    **_unitless(
        Coding.UNSIGNED,
        {
            0x1E: "Retry",
            0x20: "First storage # for cyclic storage",
            0x21: "Last storage # for cyclic storage",
            0x22: "Size of storage block",
            0x2B: "Time point (second)",
            0x60: "Reset counter",
            0x61: "Cumulation counter",
            0x63: "Day of week",
            0x64: "Week number",
            0x75: "Number of times the meter was stopped",
        },
    ),
    **_unitless(
        Coding.DATE,
        {
            0x30: "Start (date/time) of tariff",
            0x65: "Time point of day change",
            0x70: "Date and time of battery change",
        },
    ),
    **_unitless(
        Coding.BYTES,
        {
            0x19: "Security key",
            0x3B: "Data container for wireless M-Bus",
            0x72: "Daylight saving",
            0x73: "Listening window management",
            0x76: "Data container for a manufacturer's protocol",
        },
    ),
    0x1C: Meaning("Baudrate", "Baud", coding=Coding.UNSIGNED),
    0x1D: Meaning("Response delay time", "Bittimes", coding=Coding.UNSIGNED),
    **_durations(0x24, "Storage interval", _SECONDS_TO_YEARS),
    **_durations(0x2C, "Duration since last readout"),
    **_durations(0x31, "Duration of tariff", SECONDS_TO_DAYS[1:]),
    **_durations(0x34, "Period of tariff", _SECONDS_TO_YEARS),
    0x3A: _DIMENSIONLESS,
    **_durations(0x3C, "Period of nominal data transmissions"),
    **_decades(0x40, 0x4F, "Voltage", "V", -9),
    **_decades(0x50, 0x5F, "Current", "A", -12),
    **_durations(0x68, "Duration since last cumulation", _SECONDS_TO_YEARS[2:]),
    **_durations(0x6C, "Operating time battery", _SECONDS_TO_YEARS[2:]),
    0x71: Meaning("RF level", "dBm"),
    0x74: Meaning("Remaining battery life", "s", Fraction(86400)),
}

_FD_FD: Table = {
    0x00: Meaning("Currently selected application", coding=Coding.BITS),
    **_durations(0x02, "Remaining battery life", _SECONDS_TO_YEARS[4:]),
}

# By the bytes that lead to them, longest first. The standard reserves EF for a table to come.
TABLES: dict[bytes, Table] = {b"\xfd\xfd": _FD_FD, b"\xfd": _FD, b"\xfb": _FB, b"\xef": {}, b"": _PRIMARY}

FIXED_UNITS: Table = {
    **_decades(0x02, 0x0A, "Energy", "Wh", 0),
    **_decades(0x0B, 0x13, "Energy", "J", 3),
    **_decades(0x14, 0x1C, "Power", "W", 0),
    **_decades(0x1D, 0x25, "Power", "W", 3, _JOULES_PER_HOUR),
    **_decades(0x26, 0x2E, "Volume", "m³", -6),
    **_decades(0x2F, 0x37, "Volume flow", "m³/h", -6),
    0x38: Meaning("Temperature", "°C", TEN**-3),
    0x39: _HEAT_COST,
    0x3F: _DIMENSIONLESS,
}
