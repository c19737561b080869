"""Frames written by hand from the manuals' tables and examples, and the values that they hold."""

from datetime import datetime

import pytest

from bridge.modbus.framing import RtuExchange
from bridge.modbus.planner import Limits, plan
from devices.catalogue import find_profile
from tests.support.line import rtu

SACI, CIRCUTOR, IPD = "saci_tcidl3", "circutor_line_cvm_d32", "ipd3100c"
FRAMES = [
    (SACI, "01 03 0400 0002", "01 03 04 0003 A0A2", {"voltage_l1": 237.73}),
    (SACI, "01 03 0420 0002", "01 03 04 FFFF FB2E", {"active_power": -1234}),
    (SACI, "01 03 0435 0002", "01 03 04 01F3 FC4A", {"frequency": 49.9, "power_factor_l1": -0.95}),
    (SACI, "01 03 010E 0002", "01 03 04 05F5 E0FF", {"active_energy_import": 999999.99}),
    (SACI, "01 03 010E 0002", "01 03 04 FFFF FFFF", {"active_energy_import": None}),
    (SACI, "01 03 1000 0003", "01 03 06 0012 3456 7890", {"serial_number": "001234567890"}),
    (SACI, "01 03 1004 0002", "01 03 04 012D 0065", {"firmware_version": "3.01", "hardware_version": "1.01"}),
    (SACI, "01 03 1007 0004", "01 03 08 0026 1221 0114 4530", {"clock": datetime(2026, 12, 21, 14, 45, 30)}),
    (SACI, "01 03 1007 0004", "01 03 08 001A 0C15 010E 2D1E", {"clock": None}),
    (SACI, "01 03 1018 0002", "01 03 04 0000 1518", {"operating_time": 1.5}),
    (SACI, "01 03 100C 0002", "01 03 04 0006 0009", {"baud_rate": "9600", "parity": None}),
    # The manual's own request. Its 212.5 V is a float here, as its register table says.
    (CIRCUTOR, "0A 04 0000 0002", "0A 04 04 4354 8000", {"voltage_l1": 212.5}),
    (CIRCUTOR, "0A 04 0520 0004", "0A 04 08 0000 0000 00BC 614E", {"active_energy_import": 12345.678}),
    (CIRCUTOR, "0A 04 0520 0004", "0A 04 08 FFFF FFFF FFFF FFFF", {"active_energy_import": None}),
    (
        CIRCUTOR,
        "0A 04 0100 0004",
        "0A 04 08 4366 199A 0000 0000",
        {"voltage_l1_max": 230.1, "voltage_l1_max_time": None},
    ),
    (CIRCUTOR, "0A 03 283C 0002", "0A 03 04 6B29 3B8A", {"clock": datetime(2026, 12, 21, 14, 45, 30)}),
    (CIRCUTOR, "0A 04 59EC 0001", "0A 04 02 0003", {"tariff": "T3"}),
    (CIRCUTOR, "0A 02 7539 0001", "0A 02 01 01", {"digital_output_1": True}),
    (CIRCUTOR, "0A 01 1782 0001", "0A 01 01 00", {"show_harmonics": False}),
    (CIRCUTOR, "0A 03 274C 0001", "0A 03 02 0384", {"demand_period": 15.0}),
    (CIRCUTOR, "0A 03 27FC 0002", "0A 03 04 4555 5200", {"currency": "EUR"}),
    (CIRCUTOR, "0A 04 C288 0003", "0A 04 06 0001 0002 000A", {"firmware_version": "1.2.10"}),
    (IPD, "64 03 0038 0002", "64 03 04 4247 F5C3", {"frequency": 49.99}),
    (IPD, "64 03 01F8 0002", "64 03 04 FFFF FF9C", {"active_energy_net": -1.0}),
    (IPD, "64 03 0578 0002", "64 03 04 3D0F 5C29", {"current_thd_l1": 3.5}),
    (IPD, "64 03 0063 0001", "64 03 02 0005", {"digital_input_1": True, "digital_input_2": False}),
    (IPD, "64 03 0068 0002", "64 03 04 0000 3039", {"operating_time": 1234.5}),
    (
        IPD,
        "64 03 0FA0 0004",
        "64 03 08 1A0C 150E 2D1E 007B",
        {"voltage_l1_max_time": datetime(2026, 12, 21, 14, 45, 30, 123000)},
    ),
    (IPD, "64 03 1B58 0002", "64 03 04 0000 000B", {"tariff": "T1", "tou_season": 12}),
    (IPD, "64 03 1B5E 0002", "64 03 04 1003 140C", {"tou_switch_time": datetime(2016, 3, 20, 12)}),
    (IPD, "64 03 1B5E 0002", "64 03 04 FFFF FFFF", {"tou_switch_time": None}),
    (IPD, "64 03 1791 0001", "64 03 02 FFFF", {"extremes_rollover": 65535}),
    (
        IPD,
        "64 03 265C 0005",
        "64 03 0A 2710 000A 000E 0001 000A",
        {"firmware_version": "1.00.00", "protocol_version": "1.0", "firmware_date": "2014-01-10"},
    ),
]


@pytest.mark.parametrize(("model", "asked", "reply", "values"), FRAMES)
def test_frame(model, asked, reply, values):
    (block,) = plan(find_profile(model), tuple(values), Limits(125, 30)).blocks
    exchange = RtuExchange(rtu(asked)[0], block.request, line_echoes=False)
    assert exchange.frame == rtu(asked)
    assert repr(block.decode(exchange.search(rtu(reply)).pdu[2:])) == repr(values)


def test_the_checksum_that_the_frames_above_rely_on():
    assert rtu(b"123456789")[-2:] == bytes.fromhex("37 4B")  # the check value of CRC-16/MODBUS
