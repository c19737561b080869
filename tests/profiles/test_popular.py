"""The popular profiles against their tables, on the wire."""

import json
import struct
import subprocess
import sys
from contextlib import ExitStack

import pytest

from devices.catalogue import find_profile
from tests.profiles.table_meter import IDENTITY, MODELS, TableMeter, unit_of
from tests.reliability.site import wait_reading
from tests.support.process import clean_environment
from tests.support.requirements import ROOT
from tests.support.wait import wait_for

DTSU = "chint_dtsu666"
ENERGIES = ("active_energy_import", "active_energy_export")


@pytest.fixture
def read(command, make_line):
    """Each meter on a line of its own. Gives their values, the log, and their lines."""

    def run(*meters, **more):
        lines = [make_line(meter) for meter in meters]
        settings = {f"m{n}": line.settings(groups="all", gap=0, **more) for n, line in enumerate(lines)}
        done = command("read", "--json", **settings)
        assert done.returncode == 0, done.stderr
        return list(json.loads(done.stdout).values()), done.stderr, lines

    return run


@pytest.mark.parametrize("model", MODELS)
def test_the_keys_are_the_tables_read_only_and_in_common_units(model):
    profile, rows = find_profile(model), TableMeter(model).rows
    assert set(profile.fields) == {*rows, *IDENTITY.get(model, ())}
    assert {key: profile.fields[key].unit for key in rows} == {key: unit_of(row) for key, row in rows.items()}
    assert not any(field.access for field in profile.fields.values())
    usual = {*profile.groups["live"], *profile.groups["energy"]}
    assert {"active_power", "active_energy_import"} <= usual and usual & {"voltage", "voltage_l1"}


def test_every_value_is_read_and_no_request_is_one_that_the_meter_refuses(read):
    meters = [TableMeter(model) for model in MODELS]
    assert len(meters) == 13
    results, log, lines = read(*meters)
    assert log == ""
    for meter, values, line in zip(meters, results, lines, strict=True):
        assert values == meter.expected, meter.model
        assert [it for it in line.requests if it.is_write or meter.answer(it)[0] & 0x80] == [], meter.model
        if meter.model.startswith("eastron"):
            assert not any(it.address % 2 or it.count % 2 for it in line.requests if it.function == 4)


def test_spare_registers_save_requests_and_a_meter_that_refuses_them_is_still_read(read):
    lenient, strict = TableMeter("eastron_sdm120"), TableMeter("eastron_sdm120")
    strict.words = {place: word for place, word in strict.words.items() if place[1] not in (2, 3, 8, 9)}
    results, _, lines = read(lenient, strict)
    assert results == [lenient.expected] * 2
    assert any(it.covers(4, 0) and it.covers(4, 0x1E) for it in lines[0].requests)


def test_markers_are_null(read):
    abb, gavazzi = TableMeter("abb_b23"), TableMeter("carlo_gavazzi_em340")
    marks = {"voltage_l2": 2**32 - 1, "active_power_l2": 2**31 - 1, "power_factor_l2": 2**15 - 1}
    marks |= {"active_energy_export": 2**64 - 1, "serial_number": 2**32 - 1}
    for key, raw in marks.items():
        abb.set_raw(key, raw)
    gavazzi.set_raw("active_power", 0x7FFFFFFF)
    results, *_ = read(abb, gavazzi)
    assert results == [abb.expected | dict.fromkeys(marks), gavazzi.expected | {"active_power": None}]


def test_an_unexpected_identification_warns_and_a_missing_one_does_not(read):
    sample, other, old = (TableMeter(it) for it in ("carlo_gavazzi_em340", "abb_b23", "eastron_sdm630"))
    sample.put(3, 0x000B, struct.pack(">H", 340))
    other.put(3, 0x8960, b"A44 ")
    del old.words[3, 0xFC02]
    results, log, _ = read(sample, other, old)
    assert [it["voltage_l1"] for it in results] == [it.expected["voltage_l1"] for it in (sample, other, old)]
    assert "m0 shows an unexpected meter_code of 340" in log and "type_designation of A44 312-100" in log
    assert "m2" not in log and "meter_code" not in results[2]


def test_the_dtsu_is_multiplied_by_its_own_ratios(read):
    meter, unset = TableMeter(DTSU), TableMeter(DTSU)
    for key, raw in {"ct_ratio": 40, "vt_ratio": 25, "voltage_l1": 2301, "current_l1": 1500}.items():
        meter.set_raw(key, raw)
    for key, raw in {"active_power": -3450, "active_energy_import": 12.34, "frequency": 4999}.items():
        meter.set_raw(key, raw)
    unset.set_raw("ct_ratio", 0)
    (values, unknown), *_ = read(meter, unset)
    wanted = {"voltage_l1": 575.25, "current_l1": 60, "active_power": -34500, "active_energy_import": 1234}
    assert values.items() >= (wanted | {"frequency": 49.99}).items()
    assert unknown["active_power"] is unknown["active_energy_import"] is None
    assert unknown["voltage_l1"] == unset.expected["voltage_l1"]


def dtsu(first, second, refusal=2):
    """Each map has its import and export, or is None where the meter has no such registers."""
    meter = TableMeter(DTSU, without="map variant")
    meter.refusal = refusal
    for start, pair in ((0x101E, first), (0x401E, second)):
        for address, value in zip((start, start + 10), pair or (), strict=False):
            meter.put(3, address, struct.pack(">f", value))
    return meter


def test_the_dtsu_is_read_from_one_of_its_two_maps(read):
    cases = [
        (dtsu((5, 2), None), (5, 2)),
        (dtsu(None, (5, 2)), (5, 2)),
        (dtsu(None, (5, 2), refusal=None), (5, 2)),
        (dtsu((0, 0), (5, 0)), (5, 0)),
        (dtsu((5, 0), (9, 9)), (5, 0)),
        (dtsu((0, 0), None), (0, 0)),
        (dtsu(None, (0, 0)), (0, 0)),
        (dtsu((0, 0), (0, 0)), (0, 0)),
        # The silent map may be the one that counts.
        (dtsu((0, 0), None, refusal=None), (None, None)),
        (dtsu(None, (0, 0), refusal=None), (None, None)),
    ]
    results, log, _ = read(*(meter for meter, _ in cases))
    assert [tuple(values[key] for key in ENERGIES) for values in results] == [pair for _, pair in cases]
    assert log == ""
    (values,), log, _ = read(dtsu(None, None))
    assert values[ENERGIES[0]] is None and "in neither of its two maps" in log


def test_a_new_dtsu_is_followed_to_its_map_and_a_new_ratio_books_nothing(make_line, bridge, subscriber):
    meter = dtsu((0, 0), (0, 0))
    line = make_line(meter)
    bridge({"meters": {"m": line.settings(groups="energy:0.1", max_power=1e10)}})

    def continued(reading):
        state = subscriber.wait_json("meter2mqtt/m/state/energy", lambda it: it[ENERGIES[0]] == reading)
        return state["continued"][ENERGIES[0]]

    assert continued(0) == 0
    meter.put(3, 0x401E, struct.pack(">f", 0.5))
    assert continued(0.5) == 0.5
    settled = len(line.requests)
    meter.set_raw("ct_ratio", 40)
    assert continued(20) == 0.5
    assert not any(it.covers(3, 0x101E) for it in line.requests[settled:])


def test_reversed_turns_a_power_factor_only_where_it_follows_the_power(read):
    meters = [TableMeter(model) for model in ("eastron_sdm120", "carlo_gavazzi_em24")]
    results, *_ = read(*meters, reversed=True)
    signs = [
        it["power_factor"] / meter.expected["power_factor"] for it, meter in zip(results, meters, strict=True)
    ]
    assert signs == [-1, 1]


def test_check_warns_of_a_ratio_on_top_of_the_meters_own(command):
    done = command("check", m={"model": DTSU, "port": "socket://127.0.0.1:1", "ct_ratio": 40})
    assert done.returncode == 0 and "only one of the two places" in done.stderr


def test_a_models_pause_is_the_default_gap(command):
    meter = {"model": "eastron_sdm630", "port": "socket://127.0.0.1:1"}
    meters = json.loads(command("check", "--json", a=meter, b=meter | {"address": 2, "gap": 0}).stdout)[
        "meters"
    ]
    assert (meters["a"]["gap"], meters["b"]["gap"]) == (0.06, 0)


def test_an_sdm120_is_about_25_lines():
    assert len((ROOT / "devices/profiles/eastron_sdm120.yaml").read_text("utf-8").splitlines()) <= 28


def test_all_go_through_the_simulator_into_home_assistant(bridge, make_home_assistant):
    with ExitStack() as cleanup:
        words = [sys.executable, "-m", "bridge", "simulate", *MODELS, "--json", "--port=socket://127.0.0.1:0"]
        simulator = subprocess.Popen(words, env=clean_environment(), stdout=subprocess.PIPE)
        cleanup.enter_context(simulator)
        cleanup.callback(simulator.kill)
        meters = json.loads(simulator.stdout.readline())["meters"]
        assistant = make_home_assistant(enable_all=True)
        quick = {"groups": "all", "baud": 115200, "gap": 0, "timeout": 10}
        running = bridge({"meters": {name: meter | quick for name, meter in meters.items()}})
        wanted = {f"sensor.{model}_{key}" for model in MODELS for key in find_profile(model).fields}

        def missing():
            states = {name: entity["state"] for name, entity in assistant.entities().items()}
            return sorted(name for name in wanted if states.get(name) in (None, "unknown", "unavailable"))

        wait_for(lambda: not missing(), 90, lambda: f"values for {missing()[:5]}")
        entities = assistant.entities()
        for model in MODELS:
            voltage = entities.get(f"sensor.{model}_voltage") or entities[f"sensor.{model}_voltage_l1"]
            assert 215 < float(voltage["state"]) < 245, model
            energy = entities[f"sensor.{model}_active_energy_import"]["attributes"]
            assert (energy["device_class"], energy["state_class"]) == ("energy", "total_increasing")
        assert running.lines("WARNING|ERROR") == [] == assistant.warnings()


def test_one_step_of_the_dtsu_is_booked_however_large_its_ratios_make_it(make_line, bridge, subscriber):
    meter = dtsu((10, 0), None)
    meter.set_raw("ct_ratio", 100)
    settings = make_line(meter).settings(groups="energy:0.1", max_power=11000)
    bridge({"counter_confirm": 1, "meters": {"m": settings}})
    assert wait_reading(subscriber, "m", 1000) == 1000
    meter.put(3, 0x101E, struct.pack(">f", 10.01))
    assert wait_reading(subscriber, "m", 1001) == 1001


@pytest.mark.parametrize("counts_at", [0x101E, 0x401E])
def test_zeros_do_not_settle_the_dtsus_map(counts_at, make_line, bridge, subscriber):
    """While it boots, it refuses the map that it uses, and the other reads as zeros."""
    meter = dtsu(*[None, (0, 0)][:: 1 if counts_at == 0x101E else -1])
    bridge({"counter_confirm": 1, "meters": {"m": make_line(meter).settings(groups="energy:0.1")}})
    wait_reading(subscriber, "m", 0)
    meter.put(3, counts_at + 10, bytes(4))
    meter.put(3, counts_at, struct.pack(">f", 500))
    assert wait_reading(subscriber, "m", 500) == 0


def test_reversed_shows_what_a_meter_with_no_export_counts(read, make_line, bridge, subscriber):
    meter = TableMeter("schneider_iem3000", without="not iEM3x50")
    bridge({"meters": {"m": make_line(meter).settings(reversed=True)}})
    state = subscriber.wait_json("meter2mqtt/m/state/energy")
    (values,), *_ = read(meter, reversed=True)
    for shown in (state, values):
        assert [shown[key] for key in ENERGIES] == [None, meter.expected[ENERGIES[0]]]
    subscriber.wait_json("homeassistant/device/meter2mqtt_m/config", lambda it: ENERGIES[1] in str(it))
