"""Which record wins when the disk and the broker differ."""

import pytest

from bridge.clocks import Instant
from bridge.counters.coding import coding_of
from bridge.counters.guard import Guard
from devices.catalogue import find_profile

NOW = Instant(0, 1_798_200_000)
EARLIER = NOW.wall - 600


@pytest.mark.parametrize(
    ("disk", "broker", "winner"),
    [
        pytest.param(None, (3, 4000, EARLIER), "broker", id="no disk"),
        pytest.param((4000, 0, EARLIER), (3, 4000, NOW.wall), "broker", id="killed before saving"),
        pytest.param((4000, 0, EARLIER), (3, 4000, 60), "broker", id="the same, in 1970"),
        pytest.param((4000, 0, EARLIER), (0, 4000, NOW.wall), "broker", id="the same, with no load"),
        pytest.param((3, 4000, NOW.wall), (4000, 0, EARLIER), "disk", id="a broker from a backup"),
        pytest.param((3, 4000, 60), (4000, 0, EARLIER), "disk", id="the backup, in 1970"),
    ],
)
def test_the_later_record_wins_whatever_the_clock_said(disk, broker, winner):
    guard = Guard(disk and {"serial": "disk", "counters": {"key": disk}, "facts": {}}, 120, NOW)
    guard.recover({"key": broker}, [], "broker", NOW)
    assert guard.snapshot() == {"key": disk if winner == "disk" else broker}
    assert guard.serial == winner


@pytest.mark.parametrize("serial", [None, "", "000000000000", "FFFFFFFFFFFF"])
def test_a_booting_meters_serial_is_no_replacement(serial):
    assert not Guard({"serial": "123", "counters": {}, "facts": {}}, 120, NOW).is_another_meter(serial)


def test_a_reading_from_the_disk_is_not_taken_to_be_under_the_brokers_scaling():
    guard = Guard({"serial": None, "counters": {"unpolled": (50, 0, EARLIER)}, "facts": {}}, 120, NOW)
    guard.recover({"key": (200, -100, NOW.wall)}, [], None, NOW, "x2")
    assert guard.snapshot() == {"unpolled": (None, 50, EARLIER), "key": (200, -100, NOW.wall)}


def test_the_stored_marks_of_how_counters_are_read_stay_the_same():
    """If one changed, its users would lose the energy counted while they upgrade."""
    stored = {
        "saci_tcidl3": "4e831b1a",
        "socomec_countis_e45": "e4ce58af",
        "mbus_generic": "9bfbaa7b",
        "chint_dtsu666": "869b3036",
        "carlo_gavazzi_em24": "139801b8",
    }
    assert {model: coding_of(find_profile(model), "active_energy_import") for model in stored} == stored
