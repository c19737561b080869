"""`reversed` and `ct_ratio`."""

import pytest

from bridge.polling.corrections import Corrections, fitted
from devices.catalogue import all_profiles, find_profile
from tests.support.line import FakeMeter

REVERSED = Corrections(reversed=True)


@pytest.mark.parametrize(
    ("raw", "corrected"),
    [
        (
            {"active_power_l1": 1200.5, "reactive_power": -3},
            {"active_power_l1": -1200.5, "reactive_power": 3},
        ),
        ({"active_power": 0.0, "power_factor": -0.9}, {"active_power": 0.0, "power_factor": 0.9}),
        ({"apparent_power": 5, "current_l1": 2.5, "voltage": 230, "ct_primary": 5}, None),
        ({"active_energy_import_l1_t2": 7.5}, {"active_energy_export_l1_t2": 7.5}),
        (
            {"active_energy_net": 7.5, "active_energy_total": 9},
            {"active_energy_net": -7.5, "active_energy_total": 9},
        ),
        (
            {"reactive_energy_q1": 1, "reactive_energy_q4_l1": 4},
            {"reactive_energy_q3": 1, "reactive_energy_q2_l1": 4},
        ),
        ({"reactive_energy_inductive_consumed": 1}, {"reactive_energy_inductive_generated": 1}),
        ({"active_power_export_demand_max": 5}, {"active_power_import_demand_max": 5}),
        (
            {"active_power_max": 9, "active_power_max_time": "t"},
            {"active_power_min": -9, "active_power_min_time": "t"},
        ),
        ({"current_l1_max": 9, "price_import_t1": 0.3, "digital_input_1": True}, None),
        (
            {"quadrant": 1, "quadrant_l1": 4, "quadrant_l2": 0},
            {"quadrant": 3, "quadrant_l1": 2, "quadrant_l2": None},
        ),
        (
            {"current_angle_l1": 210.1, "voltage_angle_l2": 120},
            {"current_angle_l1": 30.1, "voltage_angle_l2": 120},
        ),
        (
            {"active_energy_combined": 3, "active_power": None},
            {"active_energy_combined": None, "active_power": None},
        ),
    ],
)
def test_reversed(raw, corrected):
    assert repr(REVERSED.apply(raw)) == repr(corrected or raw)


def test_a_ratio_scales_currents_powers_and_energies_without_noise():
    raw = {"current_l1": 1.1, "active_power": 253, "active_energy_import": 0.07, "current_demand_l1_max": 0.1}
    kept = {
        "voltage_l1": 230.1,
        "power_factor": 0.9,
        "current_thd_l1": 3.5,
        "ct_primary": 5,
        "pulse_count_1": 3,
    }
    scaled = {
        "current_l1": 3.3,
        "active_power": 759,
        "active_energy_import": 0.21,
        "current_demand_l1_max": 0.3,
    }
    assert Corrections(ct_ratio=3).apply(raw | kept) == scaled | kept


def test_the_mirror_of_a_mirror_is_the_key():
    for key in {key for profile in all_profiles() for key in profile.fields}:
        mirror = REVERSED.mirror(key)
        assert mirror is None or REVERSED.mirror(mirror) == key


@pytest.mark.parametrize(("convention", "factor"), [(0, 0.9), (1, -0.9)], ids=["IEC", "IEEE"])
def test_on_the_broker(convention, factor, make_line, bridge, subscriber):
    meter = FakeMeter("ipd3100c")
    meter.set_raw("sign_convention", convention)
    for key, value in {
        "active_power": -50.5,
        "power_factor": -0.9,
        "current_l1": 0.25,
        "active_power_min": -70,
    }.items():
        meter.set(key, value)
    line = make_line(meter)
    bridge(
        {"meters": {"main": line.settings(reversed=True, ct_ratio="200/5", groups="default,extremes,demand")}}
    )
    live = subscriber.wait_json("meter2mqtt/main/state/live")
    assert live.items() >= {"active_power": 2020, "power_factor": factor, "current_l1": 10}.items()
    assert live["voltage_l1"] == meter.expected["voltage_l1"]
    energy = subscriber.wait_json("meter2mqtt/main/state/energy")
    assert energy["active_energy_import"] == pytest.approx(40 * meter.expected["active_energy_export"])
    assert subscriber.wait_json("meter2mqtt/main/state/extremes")["active_power_max"] == 2800
    demand = subscriber.wait_json("meter2mqtt/main/state/demand")
    assert demand["active_power_demand_max"] is demand["active_power_demand_max_time"] is None
    assert demand["current_demand_l1_max"] == 40 * meter.expected["current_demand_l1_max"]


@pytest.mark.parametrize("keeps_data_dir", [True, False])
def test_changing_either_books_nothing(keeps_data_dir, make_line, bridge, subscriber):
    """The bound is so wide that the guard would take each of these steps for consumption."""
    meter = FakeMeter("saci_tcidl3")
    meter.set("active_energy_import", 100)
    meter.set("active_energy_export", 101)
    settings = make_line(meter).settings(groups="energy:0.1", max_power=1e10)
    running = bridge({"meters": {"main": settings}})

    def imported(reading):
        state = subscriber.wait_json(
            "meter2mqtt/main/state/energy",
            lambda it: it["active_energy_import"] == reading,
            since=subscriber.mark(),
        )
        return state["continued"]["active_energy_import"]

    assert imported(100) == 100
    for change, reading in (({"reversed": True}, 101), ({"ct_ratio": 2}, 202)):
        assert running.stop() == 0
        if not keeps_data_dir:
            (running.data_dir / "state.json").unlink()
        settings |= change
        running.start()
        assert imported(reading) == 100
    meter.set("active_energy_export", 101.5)
    assert imported(203) == 101
    assert not subscriber.on("meter2mqtt/main/event")


@pytest.mark.parametrize(
    ("model", "convention", "factor"),
    [
        ("saci_tcidl3", None, -0.9),
        ("socomec_countis_e45", None, 0.9),
        ("circutor_line_cvm_d32", "IEC", -0.9),
        ("circutor_line_cvm_d32", "Circutor", 0.9),
        ("circutor_line_cvm_d32", None, None),
    ],
)
def test_the_profile_says_whether_a_power_factor_turns(model, convention, factor):
    corrections = fitted(REVERSED, find_profile(model), convention)
    assert corrections.apply({"power_factor": 0.9}) == {"power_factor": factor}


def test_a_ratio_leaves_every_built_in_setting_alone():
    assert {key for it in all_profiles() for key in fitted(Corrections(ct_ratio=2), it).own_keys} == set()
