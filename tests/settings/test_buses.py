from dataclasses import replace

import pytest

from bridge.links.ports import Line
from devices import catalogue

SACI, IPD = "model: saci_tcidl3, port:", "model: ipd3100c, port:"
MBUS = "model: circutor_line_cvm_d32, port:"  # with the mbus fixture


def meters(*entries):
    return "meters:\n" + "".join(
        f"  {name}: {{{entry}}}\n" for name, entry in zip("abc", entries, strict=False)
    )


@pytest.fixture
def mbus(monkeypatch):
    """Makes one model an M-Bus meter with no clock."""
    real = catalogue._load

    def load(path):
        is_chosen = path.stem.startswith("circutor")
        return replace(real(path), protocol="mbus", address=0, fields={}) if is_chosen else real(path)

    monkeypatch.setattr(catalogue, "_load", load)
    catalogue.find_profile.cache_clear()
    yield
    catalogue.find_profile.cache_clear()


def test_a_value_given_for_one_meter_serves_for_all(load):
    settings = load(meters(f"{SACI} COM1, baud: 2400", f"{IPD} com1, format: 8o1"))
    assert [[meter.line for meter in bus] for bus in settings.buses.values()] == [[Line(2400, "8O1")] * 2]


def test_factory_lines_may_differ_behind_a_gateway(load):
    settings = load(meters(f"{SACI} 'modbus-tcp://gw'", f"{IPD} 'modbus-tcp://GW:502'"))
    assert [[meter.line.format for meter in bus] for bus in settings.buses.values()] == [["8N1", "8E1"]]


def test_two_names_for_a_device_are_one_bus_under_the_link(load, tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "tty")
    settings = load(meters(f"{SACI} '{tmp_path}/tty'", f"{SACI} '{tmp_path}/link', address: 2"))
    assert {str(port): len(bus) for port, bus in settings.buses.items()} == {f"{tmp_path}/link": 2}


@pytest.mark.parametrize(
    ("second", "expected"),
    [
        (f"{IPD} COM1", "give that format for one"),
        (f"{SACI} COM1, address: 2, baud: 4800", "4800 clashes with 9600 for a (s.yaml, line 2)"),
        (f"{SACI} COM1", "address 1 (the factory's) on COM1 is taken by a"),
        (f"{MBUS} COM1", "b speaks M-Bus, but a on the same port speaks Modbus"),
        (f"{MBUS} 'modbus-tcp://gw'", "Use socket://"),
        (f"{MBUS} COM2, address: 251", "0 to 250"),
        (f"{MBUS} COM2, clock_sync: on, access: full", "no clock that can be set"),
        ("model: peacefair_pzem_016, port: COM2, reversed: on", "the same whichever way it is wired"),
    ],
)
def test_clashes(refusal, mbus, second, expected):
    message = refusal(meters(f"{SACI} COM1, baud: 9600", second))
    assert message.startswith("s.yaml, line 3: ") and expected in message


def test_one_gateway_has_one_form(refusal):
    assert "one form" in refusal(meters(f"{SACI} 'socket://gw:502'", f"{IPD} 'modbus-tcp://gw'"))


def test_mbus_addresses(load, mbus):
    settings = load(meters(f"{MBUS} COM1", f"{MBUS} COM1, address: 250"))
    assert [meter.address for meter in settings.meters.values()] == [0, 250]


def test_reserved_modbus_addresses_where_they_are_in_use(load):
    settings = load(
        meters(
            "model: circutor_line_cvm_d32, port: COM1, address: 250",
            f"{SACI} 'modbus-tcp://gw', address: 255",
        )
    )
    assert [meter.address for meter in settings.meters.values()] == [250, 255]
