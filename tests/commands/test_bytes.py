"""Each kind of command, against frames written from the manuals."""

import pytest

from tests.support.line import rtu
from tests.support.obedient import ObedientMeter

# key, payload, the frame without its checksum, and the value read back
SACI = [
    (
        "clock",
        "2026-12-21T14:45:30",
        "01 10 1007 0004 08 00 26 12 21 01 14 45 30",
        "2026-12-21T14:45:30+01:00",
    ),
    (
        "clock",
        "2026-12-27T09:05:00Z",
        "01 10 1007 0004 08 00 26 12 27 07 10 05 00",
        "2026-12-27T10:05:00+01:00",
    ),
    ("reset_partial_active_energy", "PRESS", "01 10 2001 0001 02 1000", None),
    ("reset_partial_reactive_energy", "press", "01 10 2001 0001 02 2000", None),
    ("reset_partial_energy", {"value": "PRESS"}, "01 10 2001 0001 02 3000", None),
    ("demand_mode", "Sliding", "01 10 1010 0001 02 0001", "sliding"),
    ("demand_period", "15.0", "01 10 1011 0001 02 000F", 15),
    ("pulse_constant", {"value": 1600}, "01 10 1017 0001 02 0640", 1600),
    ("operating_time_start_current", "0.25", "01 10 101A 0002 04 0000 00FA", 0.25),
    ("operating_time", "100", "01 10 1018 0002 04 0005 7E40", 100),
    ("password", "1234", "01 10 1016 0001 02 04D2", None),
    ("baud_rate", "19200", "01 10 100C 0001 02 0007", "19200"),
    ("parity", "even", "01 10 100D 0001 02 0002", "even"),
    ("bus_address", "7", "01 10 1003 0001 02 0007", 7),
    ("display_cycle_time", "0", "07 10 100B 0001 02 0000", 0),
]
CIRCUTOR = [
    ("tariff", "T2", "01 10 59DC 0001 02 0002", "T2"),
    ("tariff", "4", "01 10 59DC 0001 02 0004", "T4"),
    ("tariff", {"value": 1}, "01 10 59DC 0001 02 0001", "T1"),
    ("clock", "2026-12-21T14:45:30+01:00", "01 10 283C 0002 04 6B29 3B8A", "2026-12-21T14:45:30+01:00"),
    ("digital_output_1", "ON", "01 05 7539 FF00", True),
    ("digital_output_2", {"value": False}, "01 05 754D 0000", False),
    ("unlatch_digital_output_1", "PRESS", "01 05 7530 0000", None),
    ("show_harmonics", "1", "01 05 1782 FF00", True),
    ("reset_extremes", "PRESS", "01 05 0837 FF00", None),
    ("reset_demand", "PRESS", "01 05 083E FF00", None),
    ("reset_demand_max", "PRESS", "01 05 083F FF00", None),
    ("reset_quality_counters", "PRESS", "01 05 2B5C FF00", None),
    ("erase_energy", "main", "01 05 0849 FF00", None),
    ("erase_energy_and_cost", "main", "01 05 0834 FF00", None),
    ("erase_all", "main", "01 05 0848 FF00", None),
    ("ct_primary", "250", "01 10 2714 0002 04 437A 0000", 250),
    ("price_import_t2", "0.1234", "01 10 27DA 0002 04 3DFC B924", 0.1234),
    ("demand_period", "15", "01 10 274C 0001 02 0384", 15),
    ("currency", "USD", "01 10 27FC 0002 04 55 53 44 00", "USD"),
    ("digital_output_1_latch", "true", "01 10 4E29 0001 02 0001", True),
    ("password", "97531", "01 10 2A97 0002 04 0001 7CFB", None),
    ("baud_rate", "57600", "01 10 273A 0002 04 0000 E100", 57600),
    ("serial_format", "8e1", "01 10 273C 0001 02 0001", "8E1"),
]
IPD = [
    ("clock", "2026-07-01 08:00:59", "64 10 2328 0003 06 1A 07 01 08 00 3B", "2026-07-01T08:00:59+02:00"),
    ("tou_schedule", "2", "64 10 1B60 0001 02 FF00", "2"),
    ("tou_schedule", "2", None, "2"),
    ("tou_schedule", "1", "64 10 1B60 0001 02 FF00", "1"),
    ("tou_switch_time", "2016-03-20T12:00", "64 10 1B5E 0002 04 1003 140C", "2016-03-20T12:00:00+01:00"),
    ("tou_switch_time", "never", "64 10 1B5E 0002 04 FFFF FFFF", None),
    ("tou_day_type_saturday", "weekday_2", "64 10 1B67 0001 02 0001", "weekday_2"),
    ("reset_demand_max", "PRESS", "64 10 2583 0001 02 FF00", None),
    ("reset_extremes", "PRESS", "64 10 2585 0001 02 FF00", None),
    ("active_energy_import", "12345.67", "64 10 01F4 0002 04 0012 D687", 12345.67),
    ("pulse_count_2", "70000", "64 10 04B2 0002 04 0001 1170", 70000),
    ("erase_pulse_count_2", "main", "64 10 258A 0001 02 FF00", None),
    ("erase_energy", "main", "64 10 2581 0001 02 FF00", None),
    ("erase_all", "main", "64 10 2588 0001 02 FF00", None),
    ("ct_primary", "1000", "64 10 1774 0002 04 0000 03E8", 1000),
    ("sign_convention", "-ieee", "64 10 1785 0001 02 0002", "-IEEE"),
    ("extremes_rollover", "1512", "64 10 1791 0001 02 05E8", 1512),
    ("recorder_interval", "900", "64 10 1967 0002 04 0000 0384", 900),
    ("bus_address", "101", "64 10 1901 0001 02 0065", 101),
    ("baud_rate", "19200", "65 10 1902 0001 02 0004", "19200"),
]


@pytest.mark.parametrize(
    ("model", "commands"),
    [("saci_tcidl3", SACI), ("circutor_line_cvm_d32", CIRCUTOR), ("ipd3100c", IPD)],
    ids=["saci", "circutor", "ipd"],
)
def test_exact_bytes(model, commands, site):
    meter = ObedientMeter(model)
    if model == "ipd3100c":
        meter.set_raw("tou_schedule", 0)
    if model == "circutor_line_cvm_d32":
        meter.set_raw("digital_output_1_latch", 0)
    running = site(zone="Europe/Madrid", kind="pty", main=meter)
    for key, payload, frame, value in commands:
        result, frames = running.written("main", key, payload)
        assert frames == ([rtu(frame)] if frame else []), key
        assert result.items() >= {"key": key, "id": None, "ok": True, "value": value}.items()
    assert len(running.results("main", len(commands))) == len(commands)
    assert len(running.bridge.lines("set .*, from MQTT: ok")) == len(commands)


def test_a_bit_keeps_the_others_of_its_register(site):
    meter = ObedientMeter("circutor_line_cvm_d32")
    meter.words[3, 0x4E3D] = 0xA501
    _, frames = site(main=meter).written("main", "digital_output_2_latch", "off")
    assert frames == [rtu("01 10 4E3D 0001 02 A500")]


def test_sunday_is_written_as_the_meter_last_showed_one(site):
    meter = ObedientMeter("saci_tcidl3")
    meter.put(3, 0x1007, bytes.fromhex("00 26 12 20 00 23 59 00"))
    running = site(main=meter)
    meter.put(3, 0x1007, bytes.fromhex("00 26 12 21 01 00 01 00"))
    _, frames = running.written("main", "clock", "2026-12-27T10:00:00")
    assert frames == [rtu("01 10 1007 0004 08 00 26 12 27 00 10 00 00")]

    meter.put(3, 0x1007, bytes.fromhex("00 1A 0C 15 01 0E 2D 1E"))
    result, frames = running.written("main", "clock", "now")
    assert (result["error"], frames) == ("not_allowed", [])
    assert "BCD" in result["detail"]


def test_over_modbus_tcp(site):
    result, frames = site(kind="modbus-tcp", main=ObedientMeter("circutor_line_cvm_d32")).written(
        "main", "tariff", "3"
    )
    assert result["value"] == "T3"
    assert [frame[2:] for frame in frames] == [bytes.fromhex("0000 0009 01 10 59DC 0001 02 0003")]
