"""The simulated meters obey commands, and refuse what a strict meter would."""

import struct
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from bridge.modbus.codec import rtu_frame
from bridge.simulator.framing import RtuSession, TcpSession
from bridge.simulator.meter import SimulatedMeter
from bridge.simulator.modbus import ModbusBus, answer
from devices import codecs
from devices.catalogue import all_profiles, find_profile
from devices.wire_types import Form

START = datetime(2026, 3, 27, 18, tzinfo=UTC).timestamp()
SACI, CIRCUTOR, IPD = "saci_tcidl3", "circutor_line_cvm_d32", "ipd3100c"
MODBUS_PROFILES = [profile for profile in all_profiles() if profile.protocol == "modbus"]
WRITABLE_PROFILES = [it for it in MODBUS_PROFILES if any(field.access for field in it.fields.values())]


class Bench:
    def __init__(self, model):
        self.profile = find_profile(model)
        self.meter = SimulatedMeter(self.profile, START)
        self.now = START

    def ask(self, text):
        return answer(self.meter, bytes.fromhex(text), self.now).hex(" ")

    def write(self, address, data):
        """The exception code, or None."""
        data = bytes.fromhex(data)
        reply = bytes.fromhex(self.ask(f"10 {address:04x} {len(data) // 2:04x} {len(data):02x} {data.hex()}"))
        return reply[1] if reply[0] & 0x80 else None

    def __getitem__(self, key):
        field = self.profile.fields[key]
        register = field.register
        reply = bytes.fromhex(
            self.ask(f"{register.function:02x} {register.address:04x} {register.type.size:04x}")
        )
        assert reply[0] == register.function, key
        return codecs.decode(field, reply[2:])


@pytest.mark.parametrize("profile", MODBUS_PROFILES, ids=lambda profile: profile.name)
@pytest.mark.parametrize("hours", [0, 18.5], ids=["importing", "exporting"])
def test_every_readable_key_survives_the_wire(profile, hours):
    bench = Bench(profile.name)
    bench.now += hours * 3600
    for field in profile.fields.values():
        if field.register and field.group not in ("command", "secret"):
            value = bench.meter.value(field, bench.now)
            assert value is not None or field.form is Form.TIME, field.key
            if field.form is Form.NUMBER:
                if field.register.type.name.startswith("u") and field.meaning.quantity:
                    value = abs(value)  # such a meter knows no direction
                value = approx(value, rel=1e-6, abs=float(field.scale) if field.register.type.span else 1e-9)
            assert bench[field.key] == value, field.key


@pytest.mark.parametrize(
    ("model", "request_", "reply"),
    [
        (IPD, "03 0046 0004", "83 02"),  # runs into a hole
        (IPD, "03 0048 0001", "83 02"),
        (IPD, "03 0578 0079", "83 03"),  # 121 registers
        (CIRCUTOR, "04 0000 0029", "84 03"),  # 41
        (IPD, "03 0000 0000", "83 03"),
        (IPD, "03 0000", "83 03"),
        (IPD, "04 0000 0002", "84 01"),
        (IPD, "06 178d 0005", "86 01"),
        (IPD, "2b 0e 01 00", "ab 01"),
        (IPD, "03 2580 0001", "83 02"),  # an action
        (SACI, "03 1016 0001", "83 02"),  # the password
        (IPD, "10 0000 0002 04 43660000", "90 02"),  # read-only
        (IPD, "10 1770 0001 02 0001", "90 02"),  # half of a u32
        (IPD, "10 1771 0001 02 0001", "90 02"),
        (IPD, "10 178d 0001 04 0005", "90 03"),  # a wrong byte count
        (IPD, "10 178d 0001 02 003d", "90 03"),  # 61 minutes
        (IPD, "10 1784 0001 02 0009", "90 03"),  # no such wiring
        (IPD, "10 2583 0001 02 0001", "90 03"),  # not the action's word
        (IPD, "10 1b5d 0001 02 0001", "90 02"),  # the schedule, at its read address
        (IPD, "10 2328 0003 06 1a0d01000000", "90 03"),  # month 13
        (CIRCUTOR, "10 274c 0001 02 0385", "90 03"),  # 901 s
        (CIRCUTOR, "10 2714 0002 04 7fc00000", "90 03"),  # NaN
        (CIRCUTOR, "05 7539 0001", "85 03"),
        (SACI, "10 1017 0001 02 03e9", "90 03"),  # 1001 does not divide 96000
        (SACI, "10 2002 0001 02 3000", "90 02"),
        (SACI, "10 1016 0001 02 04d2", "10 10 16 00 01"),
        (CIRCUTOR, "03 59dc 0001", "03 02 00 01"),  # the tariff's second place
        (IPD, "03 1771 0002", "03 04 01 7c 00 00"),  # a read may start inside a value
    ],
)
def test_replies(model, request_, reply):
    assert Bench(model).ask(request_) == reply


def test_a_refused_write_changes_nothing():
    bench = Bench(IPD)
    assert bench.write(6029, "0005 0010") == 3
    assert bench["demand_period"] == 10
    assert bench.write(6029, "0005 0002") is None
    assert (bench["demand_period"], bench["demand_windows"]) == (5, 2)


def test_a_written_tariff_takes_the_energy_from_then_on():
    bench, keys = (
        Bench(CIRCUTOR),
        ["active_energy_import", "active_energy_import_t1", "active_energy_import_t3"],
    )
    bench.now += 600
    total, first, third = (bench[key] for key in keys)
    assert bench.write(0x59DC, "0003") is None
    assert bench["tariff"] == "T3"
    assert [bench[key] for key in keys] == [total, first, third]
    bench.now += 3600
    assert bench[keys[1]] == first
    assert bench[keys[2]] - third == approx(bench[keys[0]] - total, abs=0.002)
    assert bench[keys[2]] > third + 1


def test_a_new_price_leaves_past_cost_alone():
    bench = Bench(CIRCUTOR)
    cost, energy = bench["cost_import"], bench["active_energy_import"]
    assert bench.write(0x27D8, struct.pack(">f", 2).hex()) is None
    bench.now += 3600
    assert bench["cost_import"] - cost == approx(2 * (bench["active_energy_import"] - energy), abs=0.01)


def test_a_toggle_flips_at_every_write():
    bench = Bench(IPD)
    for expected in ("2", "1"):
        assert bench.write(7008, "ff00") is None
        assert bench["tou_schedule"] == expected


def test_outputs_and_bits_are_set_and_rules_hold():
    bench = Bench(CIRCUTOR)
    assert bench.ask("05 7539 ff00") == "05 75 39 ff 00"
    assert bench.write(0x4E29, "0001") is None
    assert (bench["digital_output_1"], bench["digital_output_1_latch"], bench["digital_output_2"]) == (
        1,
        1,
        0,
    )
    assert bench.write(0x4E20, "0001") is None
    assert bench.ask("05 7539 0000") == "85 03"


def test_rules_on_ratios_and_variants():
    bench = Bench(IPD)
    assert bench.write(6020, "0001") == 3  # single-phase wiring needs the CT variant
    assert bench.write(6000, "000f4240") is None
    assert bench.write(6002, "00000063") == 3  # 1,000,000 over 99
    assert bench.write(6000, "00002710 00000001") is None


def test_three_wire_wiring_has_no_neutral_values():
    bench = Bench(IPD)
    assert bench.write(6020, "0004") is None
    assert bench["voltage_l1"] == 0 < bench["voltage_l1_l2"]


@pytest.mark.parametrize(
    ("model", "address", "data"),
    [
        (SACI, 0x1007, "0026122101144530"),
        (IPD, 9000, "1a0c150e2d1e"),
        (CIRCUTOR, 0x283C, f"{1797864330:08x}"),
    ],
)
def test_the_clock_is_set_and_runs_on(model, address, data):
    bench = Bench(model)
    assert bench.write(address, data) is None
    bench.now += 90
    assert bench["clock"] == datetime(2026, 12, 21, 14, 47)


def test_a_time_can_be_unset():
    bench = Bench(IPD)
    assert bench.write(7006, "1003140c") is None
    assert bench["tou_switch_time"] == datetime(2016, 3, 20, 12)
    assert bench.write(7006, "ffffffff") is None
    assert bench.ask("03 1b5e 0002") == "03 04 ff ff ff ff"


def test_a_preset_counts_on_and_wraps():
    bench = Bench(IPD)
    assert bench.write(500, f"{1_000_000_000:08x}") == 3
    assert bench.write(500, f"{999_999_999:08x}") is None
    assert bench["active_energy_import"] == 9_999_999.99
    assert bench["active_energy_net"] == approx(9_999_999.99 - bench["active_energy_export"], abs=0.02)
    bench.now += 3600
    assert 1 < bench["active_energy_import"] < 20


def test_actions_at_one_address_are_told_apart_by_their_word():
    bench = Bench(SACI)
    others = {key: bench[key] for key in ("active_energy_import", "reactive_energy_import_partial")}
    assert bench.write(0x2001, "1000") is None
    assert bench["active_energy_import_partial"] == bench["active_energy_combined_l1_partial"] == 0
    assert {key: bench[key] for key in others} == others
    bench.now += 3600
    risen = bench["active_energy_import"] - others["active_energy_import"]
    assert bench["active_energy_import_partial"] == approx(risen, abs=0.02)


@pytest.mark.parametrize("profile", MODBUS_PROFILES, ids=lambda profile: profile.name)
def test_every_action_is_acknowledged_and_zeroes_its_counters(profile):
    for action in (field for field in profile.fields.values() if field.form is Form.ACTION):
        bench, register = Bench(profile.name), action.register
        if register.function == 5:
            assert bench.ask(f"05 {register.address:04x} {register.word:04x}").startswith("05")
        else:
            assert bench.write(register.address, f"{register.word:04x}") is None
        for key in action.clears:
            meaning = profile.fields[key].meaning
            if meaning.demand or meaning.previous or not meaning.extreme:
                left = key == "event_log_pointer"  # the erase is the new log's first event
                assert (bench[key] or 0) == left, (action.key, key)


@pytest.mark.parametrize(("action", "key"), [(9605, "active_power_max"), (9603, "active_power_demand_max")])
def test_manual_rollover_moves_the_present_values_over_the_previous(action, key):
    bench = Bench(IPD)
    bench.now += 8 * 3600
    peak, when = bench[key], bench[f"{key}_time"]
    assert bench.write(action, "ff00") is None
    bench.now += 120
    assert (bench[f"{key}_previous"], bench[f"{key}_previous_time"]) == (peak, when)
    assert 0 < bench[key] < peak
    assert bench["clock"] - bench[f"{key}_time"] <= timedelta(seconds=120)


def test_automatic_rollover_keeps_the_previous_values():
    bench = Bench(IPD)
    previous = bench["active_power_max_previous_time"]
    assert bench.write(6033, "0000") is bench.write(9605, "ff00") is None
    assert bench["active_power_max_previous_time"] == previous
    assert bench["active_power_max"] == bench["active_power_min"] == bench["active_power"]


def test_resetting_demand_keeps_its_maximum():
    bench, untouched = Bench(CIRCUTOR), Bench(CIRCUTOR)
    assert bench.ask("05 083e ff00") == "05 08 3e ff 00"
    assert bench["active_power_demand_t1"] == 0
    assert bench["active_power_demand_t1_max"] == untouched["active_power_demand_t1_max"] > 0


def bus():
    return ModbusBus([SimulatedMeter(find_profile(SACI), START), SimulatedMeter(find_profile(IPD), START)])


ASK_ADDRESS = rtu_frame(1, bytes.fromhex("03 1003 0001"))
ITS_ADDRESS = bytes.fromhex("01 03 02 0001 7984")


def test_an_address_change_is_acknowledged_from_the_old_address():
    session = RtuSession(bus())
    change = bytes.fromhex("10 1003 0001 02 0007")
    assert session.feed(rtu_frame(1, change), START) == rtu_frame(1, change[:5])
    assert session.feed(ASK_ADDRESS, START) == b""
    assert session.feed(rtu_frame(7, ASK_ADDRESS[1:-2]), START) == rtu_frame(7, bytes.fromhex("03 02 0007"))


def test_silence_on_a_bad_crc_a_foreign_unit_and_a_broadcast():
    session = RtuSession(bus())
    for frame in (ASK_ADDRESS[:-1] + b"\0", *(rtu_frame(unit, ASK_ADDRESS[1:-2]) for unit in (2, 0))):
        assert session.feed(frame, START) == b""
    assert session.feed(ASK_ADDRESS, START) == ITS_ADDRESS
    assert session.feed(rtu_frame(1, b"\x11"), START) == rtu_frame(1, b"\x91\x01")


@given(garbage=st.binary(max_size=300), size=st.integers(1, 9))
def test_a_request_is_found_after_garbage_and_in_pieces(garbage, size):
    session, data = RtuSession(bus()), garbage + b"\x01\x10\x00\x00\x00\x70\xe0" + ASK_ADDRESS
    replies = b"".join(session.feed(data[at : at + size], START) for at in range(0, len(data), size))
    assert replies == ITS_ADDRESS


def test_modbus_tcp_in_pieces_after_garbage_and_to_a_foreign_unit():
    session = TcpSession(bus())
    data = bytes.fromhex("ffffff 1233 0000 0006 02 03 1003 0001 1234 0000 0006 01 03 1003 0001")
    replies = b"".join(session.feed(bytes([byte]), START) for byte in data)
    assert replies == bytes.fromhex("1234 0000 0005 01 03 02 0001")


@given(data=st.data(), profile=st.sampled_from(WRITABLE_PROFILES))
def test_any_bytes_written_to_any_key_are_taken_or_refused(data, profile):
    bench = Bench(profile.name)
    field = data.draw(st.sampled_from([field for field in profile.fields.values() if field.access]))
    size = 2 * field.register.type.size
    written = data.draw(st.binary(min_size=size, max_size=size))
    assert bench.write(field.register.write_address or field.register.address, written.hex()) in (None, 2, 3)
