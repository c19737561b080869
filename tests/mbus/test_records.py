"""Records written out byte by byte from the standard's tables."""

from datetime import date, datetime, time
from fractions import Fraction

import pytest

from bridge.mbus.codec import DataType, Function, MBusError, encode_record, parse_records, text_vib


def one(text, **options):
    (record,) = parse_records(bytes.fromhex(text), **options)
    return record


@pytest.mark.parametrize(
    ("wire", "quantity", "value", "unit"),
    [
        ("01 2B FF", "Power", -1, "W"),
        ("03 13 15 31 00", "Volume", 12.565, "m³"),
        ("06 03 00 00 00 00 00 01", "Energy", 2**40, "Wh"),
        ("07 03 FE FF FF FF FF FF FF 7F", "Energy", 2**63 - 2, "Wh"),
        ("05 FD49 9A 19 66 43", "Voltage", 230.1, "V"),
        ("05 2B FF FF 7F 7F", "Power", 3.4028235e38, "W"),
        ("0A 5A 23 F1", "Flow temperature", -12.3, "°C"),
        ("0E 0F 12 90 78 56 34 12", "Energy", 1234567890120000000, "J"),
        ("0D 2B C2 34 12", "Power", 1234, "W"),
        ("0D 2B D2 34 12", "Power", -1234, "W"),
        ("0D 2B E3 FE FF FF", "Power", -2, "W"),
        ("0D FD0C F0" + "AB" * 16, "Model / Version", b"\xab" * 16, None),
        ("0D FD11 03 E9 62 61", "Customer", "abé", None),
        ("01 1A 03", "Mass", 0.3, "kg"),
        ("01 33 24", "Power", 10.0, "W"),
        ("01 33 01", "Power", 0.278, "W"),
        ("01 44 02", "Volume flow", 0.12, "m³/h"),
        ("01 4E 02", "Volume flow", 7.2, "m³/h"),
        ("01 53 02", "Mass flow", 2, "kg/h"),
        ("01 69 65", "Pressure", 1.01, "bar"),
        ("01 7A FA", "Bus Address", 250, None),
        ("01 FB01 02", "Energy", 2000000, "Wh"),
        ("01 FB02 02", "Reactive energy", 2000, "varh"),
        ("01 FB8275 02", "Reactive energy", 200, "varh"),
        ("01 FB04 02", "Apparent energy", 2000, "VAh"),
        ("01 FB09 02", "Energy", 2 * 10**9, "J"),
        ("01 FB0D 01", "Energy", 4186800, "J"),
        ("01 FB17 02", "Reactive power", 2000, "var"),
        ("01 FB19 02", "Mass", 2000000, "kg"),
        ("02 FB1A C8 01", "Relative humidity", 45.6, "%"),
        ("01 FB23 01", "Volume", 0.003785411784, "m³"),
        ("02 FB2D 87 13", "Frequency", 49.99, "Hz"),
        ("01 FB34 02", "Apparent power", 2, "VA"),
        ("02 FB5B D4 00", "Flow temperature", 100.0, "°C"),
        ("01 FB67 46", "External temperature", 21.111, "°C"),
        ("01 FB63 09", "Temperature difference", 5.0, "K"),
        ("01 FD17 80", "Error flags", 128, None),
        ("02 FD1C 00 96", "Baudrate", 38400, "Baud"),
        ("01 FD28 01", "Storage interval", 1, "month"),
        ("01 FD31 02", "Duration of tariff", 120, "s"),
        ("01 FD6D 02", "Operating time battery", 172800, "s"),
        ("01 FDFD03 02", "Remaining battery life", 2, "year"),
        ("01 837D 02", "Energy", 2000, "Wh"),
        ("01 83F5F500 03", "Energy", 0.03, "Wh"),
        ("01 ABFC11 C8", "Power", 200, "W"),
        ("01 7B 02", "Reserved", 2, None),
        ("01 EF03 02", "Reserved", 2, None),
        ("02 6C 55 3C", "Time point (date)", date(2026, 12, 21), None),
        ("03 6D 1E 2D 0E", "Time point (date & time)", time(14, 45, 30), None),
        ("04 6D 2D AE 55 3C", "Time point (date & time)", datetime(2026, 12, 21, 14, 45), None),
        ("06 6D 1E 2D 2E 55 3C 34", "Time point (date & time)", datetime(2026, 12, 21, 14, 45, 30), None),
    ],
)
def test_plain_values(wire, quantity, value, unit):
    record = one(wire)
    assert (record.quantity, repr(record.value), record.unit) == (quantity, repr(value), unit)
    assert (record.modifiers, record.error) == ((), None)


@pytest.mark.parametrize(
    ("wire", "error"),
    [
        ("00 03", "no_data"),
        ("0D 03 C0", "no_data"),
        ("02 2B 00 80", "marked_invalid"),
        ("04 78 FF FF FF FF", "marked_invalid"),
        ("0A 2B FF FF", "invalid_bcd"),
        ("0A 2B 1E 00", "invalid_bcd"),
        ("0A 78 01 F0", "invalid_bcd"),
        ("0D 2B D1 F1", "invalid_bcd"),
        ("05 2B 00 00 C0 7F", "not_a_number"),
        ("05 2B 00 00 80 FF", "not_a_number"),
        ("02 6C FF FF", "invalid_date"),
        ("02 6C 5E 32", "invalid_date"),
        ("04 6D AD 0E 55 3C", "invalid_date"),
        ("06 6D 1E AD 2E 55 3C 34", "invalid_date"),
        ("0C 6D 01 01 01 01", "invalid_date"),
        ("01 8315 05", "no_data"),
        ("01 8316 05", "data_overflow"),
        ("01 FDC818 05", "data_error"),
        ("01 933D 05", "non_metric_unit"),
    ],
)
def test_invalid_is_none_with_a_reason(wire, error):
    record = one(wire)
    assert (record.value, record.unscaled, record.error) == (None, None, error)


@pytest.mark.parametrize(
    ("wire", "modifiers", "value", "unit"),
    [
        ("01 9322 05", ("per_hour",), 0.005, "m³/h"),
        ("01 8328 05", ("per_input_pulse_0",), 5, "Wh"),
        ("01 833B 05", ("forward_flow",), 5, "Wh"),
        ("01 83BCFC02 05", ("backward_flow", "phase_l2"), 5, "Wh"),
        ("01 FDC9FC8575 05", ("phase_l1_l2",), 0.5, "V"),
        ("01 AC48 05", ("upper_limit",), 50, "W"),
        ("01 AC41 05", ("count_of_lower_limit_exceeds",), 5, None),
        ("01 AC5D 05", ("duration_of_last_upper_limit_exceed",), 300, "s"),
        ("02 AC43 55 3C", ("date_of_end_of_first_lower_limit_exceed",), date(2026, 12, 21), None),
        ("02 AC6E 55 3C", ("date_of_begin_of_last",), date(2026, 12, 21), None),
        ("01 DA79 05", ("additive_correction",), 0.51, "°C"),
        ("01 837E 05", ("future_value",), 5, "Wh"),
        ("01 8344 05", ("reserved_44",), 5, "Wh"),
        ("01 837C 05", ("reserved_7c",), 5, "Wh"),
        ("01 83FC7F 05", ("reserved_fc_7f",), 5, "Wh"),
        ("01 83FF75 05", ("manufacturer_specific",), 5, "Wh"),
        ("0D 931F 02 01 02", ("compact_profile",), b"\x01\x02", None),
    ],
)
def test_modifiers(wire, modifiers, value, unit):
    record = one(wire)
    assert (record.modifiers, record.value, record.unit) == (modifiers, value, unit)


def test_only_a_multiplier_leaves_a_number_unmarked():
    records = {vife: one(f"04 AB{vife:02X} 01 01 01 01") for vife in range(0x80)}
    unmarked = {vife for vife, record in records.items() if not record.modifiers and not record.error}
    assert unmarked == {0x00, *range(0x70, 0x78), 0x7D}


def test_a_record_shows_its_parts():
    record = one("2F DA61 FDC8FF01 01 23 2F 2F")
    assert (record.dib.hex(), record.vib.hex(), record.data.hex()) == ("da61", "fdc8ff01", "0123")
    assert (record.function, record.storage, record.tariff, record.subunit) == (Function.MAXIMUM, 3, 2, 1)
    assert (record.unscaled, record.scale, record.manufacturer_vife) == (2301, Fraction(1, 10), b"\x01")


@pytest.mark.parametrize("vib", ["FC 03 485225 74", "FC 74 03 485225", "FC F4 00 03 485225"])
def test_plain_text_before_or_after_the_vifes(vib):
    record = one(f"02 {vib} D4 11")
    assert (record.quantity, record.text_unit, record.value) == ("Plain text", "%RH", 45.64)


def test_low_vifes_are_actions_in_a_command():
    assert one("00 8607", command=True).modifiers == ("action_clear",)
    assert one("00 8607").error == "data_size_not_implemented"


@pytest.mark.parametrize(
    ("wire", "cause"),
    [
        *(
            (wire, "cut_short")
            for wire in ("84", "04", "04 FD", "04 03 00", "0D 03", "0D 03 05 41", "01 7C 09 41")
        ),
        ("81" + "80" * 10 + "00 03 00", "bad_record"),
        ("01 83" + "80" * 10 + "00 00", "bad_record"),
        ("3F", "bad_record"),
        ("0D 03 F7", "bad_record"),
    ],
)
def test_bad_records(wire, cause):
    with pytest.raises(MBusError) as caught:
        parse_records(bytes.fromhex(wire))
    assert caught.value.cause == cause


@pytest.mark.parametrize(
    ("record", "wire"),
    [
        (
            encode_record(DataType.INT48, b"\x6d", datetime(2026, 12, 21, 14, 45, 30)),
            "06 6D 1E 2D 2E 55 3C 34",
        ),
        (encode_record(DataType.INT16, b"\xfd\x67", 600, storage=2), "82 01 FD 67 58 02"),
        (encode_record(DataType.INT8, b"\x7a", 250), "01 7A FA"),
        (encode_record(DataType.BCD8, b"\x79", 12345678), "0C 79 78 56 34 12"),
        (encode_record(DataType.INT16, text_vib("abc"), 2), "02 7C 03 63 62 61 02 00"),
        (encode_record(DataType.NONE, b"\x86\x07", tariff=1), "80 10 86 07"),
    ],
)
def test_encoding(record, wire):
    assert record == bytes.fromhex(wire)


@pytest.mark.parametrize(
    ("data_type", "value", "options"),
    [
        (DataType.INT8, 256, {}),
        (DataType.INT8, -129, {}),
        (DataType.INT8, 1.5, {}),
        (DataType.INT8, None, {}),
        (DataType.BCD2, 100, {}),
        (DataType.BCD2, -10, {}),
        (DataType.REAL32, 1e39, {}),
        (DataType.VARIABLE, "€", {}),
        (DataType.VARIABLE, "a" * 192, {}),
        (DataType.INT48, datetime(2100, 1, 1), {}),
        (DataType.INT16, datetime(2026, 1, 1), {}),
        (DataType.INT8, 1, {"subunit": 1024}),
        (DataType.INT8, 1, {"storage": -1}),
    ],
)
def test_what_does_not_fit_is_refused(data_type, value, options):
    with pytest.raises(MBusError) as caught:
        encode_record(data_type, b"\x03", value, **options)
    assert caught.value.cause == "unencodable"
