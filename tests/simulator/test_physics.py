"""The simulated meters' values agree with one another, over days."""

import math
from dataclasses import replace
from datetime import UTC, datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest
from pytest import approx

from bridge.links.ports import Line
from bridge.simulator.meter import SimulatedMeter
from devices.catalogue import all_profiles, find_profile
from devices.profile import spelled
from devices.vocabulary import Nature

START = datetime(2026, 3, 27, tzinfo=UTC).timestamp()
DAY = 86400
PHASES = ("l1", "l2", "l3")
THREE_DAYS = [START + second for second in range(0, 3 * DAY, 1777)]

every_model = pytest.mark.parametrize("profile", all_profiles(), ids=lambda profile: profile.name)
three_phase = pytest.mark.parametrize("model", ["saci_tcidl3", "circutor_line_cvm_d32", "ipd3100c"])


def reader(profile, started=START, **options):
    profile = find_profile(profile) if isinstance(profile, str) else profile
    meter = SimulatedMeter(profile, started, **options)
    return lambda key, now: meter.value(profile.fields[key], now)


def counters(profile):
    return [
        field for field in profile.fields.values() if field.meaning.nature in (Nature.COUNTER, Nature.TRIP)
    ]


@three_phase
def test_power_agrees_with_voltage_current_and_power_factor(model):
    read = reader(model)
    for now in THREE_DAYS:
        for phase in PHASES:
            volts, amperes, watts, reactive, factor = (
                read(f"{quantity}_{phase}", now)
                for quantity in ("voltage", "current", "active_power", "reactive_power", "power_factor")
            )
            assert 220 < volts < 240
            assert watts == approx(volts * amperes * factor)
            assert read(f"apparent_power_{phase}", now) == approx(math.hypot(watts, reactive))
        for total in ("active_power", "reactive_power", "apparent_power"):
            assert read(total, now) == approx(sum(read(f"{total}_{phase}", now) for phase in PHASES))
        assert read("voltage_l3_l1", now) == approx(read("voltage_ln_avg", now) * math.sqrt(3), rel=0.01)
        assert 49.9 < read("frequency", now) < 50.1


@three_phase
def test_counters_integrate_power_in_both_directions(model):
    read = reader(model)
    powers = [read("active_power", START + second) for second in range(0, DAY, 4)]
    for direction, sign in (("import", 1), ("export", -1)):
        key = f"active_energy_{direction}"
        flowed = sum(max(0, sign * watts) for watts in powers) * 4 / 3.6e6
        assert flowed > 1
        assert read(key, START + DAY) - read(key, START) == approx(flowed, abs=0.02)


@three_phase
def test_phases_and_tariffs_sum_to_the_total(model):
    read = reader(model)
    for now in THREE_DAYS[::10]:
        for key in ("active_energy_import", "active_energy_export"):
            for parts in (PHASES, ("t1", "t2", "t3", "t4")):
                assert sum(read(f"{key}_{part}", now) for part in parts) == approx(read(key, now), abs=0.04)


@every_model
def test_counters_never_fall_nor_outrun_the_power_limit(profile):
    read = reader(profile)
    limit = profile.power_limit({key: read(key, START) for key in profile.basis}) or math.inf
    for field in counters(profile):
        readings = [(now, read(field.key, now)) for now in THREE_DAYS[:50]]
        for (then, before), (now, after) in pairwise(readings):
            assert after >= before * (1 - 1e-14), field.key  # finer than any register
            if field.key.split("_")[1] == "energy":
                assert before > 0, field.key
                assert after - before <= min(limit, profile.max_power or limit) * (now - then) / 3.6e6


@every_model
def test_a_restart_changes_no_counter_and_no_identity(profile):
    later = START + 200 * DAY + 4321.5
    zone = ZoneInfo("Europe/Madrid")
    first, second = reader(profile, zone=zone), reader(profile, later, zone=zone)
    for key in (*(field.key for field in counters(profile)), *profile.groups.get("info", ())):
        assert first(key, later) == second(key, later), key


def test_energy_goes_to_the_quadrant_and_the_tariff_in_force():
    read, seen = reader("ipd3100c"), set()
    for now in range(int(START), int(START) + DAY, 900):

        def risen(keys, now=now):
            return [key for key in keys if read(key, now + 899) > read(key, now)]

        importing, lagging = read("active_power", now) > 0, read("reactive_power", now) > 0
        quadrant = {(True, True): 1, (False, True): 2, (False, False): 3, (True, False): 4}[
            importing, lagging
        ]
        tariff = read("tariff", now).lower()
        assert risen(f"reactive_energy_q{number}" for number in (1, 2, 3, 4)) == [
            f"reactive_energy_q{quadrant}"
        ]
        assert risen(f"apparent_energy_t{number}" for number in (1, 2, 3, 4)) == [f"apparent_energy_{tariff}"]
        seen |= {quadrant, tariff}
    assert len(seen) == 8


def test_demand_is_the_mean_power_of_its_period():
    read, now = reader("ipd3100c"), START + 8 * 3600 + 120
    mean = sum(read("active_power", now - back) for back in range(1, 601)) / 600
    assert read("active_power_demand", now) == approx(mean)


@pytest.mark.parametrize("key", ["active_power", "voltage_l2", "frequency", "current_n", "current_thd_l1"])
def test_extremes_bound_the_readings_and_say_when(key):
    read = reader("ipd3100c")
    seen = [read(key, now) for now in THREE_DAYS]
    end = THREE_DAYS[-1]
    assert read(f"{key}_min", end) <= min(seen) < max(seen) <= read(f"{key}_max", end)
    for extreme in ("min", "max"):
        when = read(f"{key}_{extreme}_time", end).replace(tzinfo=UTC).timestamp()
        assert when <= end
        assert read(key, when) == read(f"{key}_{extreme}", end)


@pytest.mark.parametrize(("model", "top"), [("ipd3100c", 31), ("circutor_line_cvm_d32", 40)])
def test_thd_agrees_with_the_harmonics(model, top):
    read = reader(model)
    for kind in ("voltage", "current"):
        harmonics = (read(f"{kind}_harmonic_{order:02}_l2", START) for order in range(2, top + 1))
        assert read(f"{kind}_thd_l2", START) == approx(math.hypot(*harmonics))


def test_cost_and_co2_follow_energy():
    read = reader("circutor_line_cvm_d32")
    energy, cost, co2 = (
        read(key, START + DAY) - read(key, START)
        for key in ("active_energy_import", "cost_import", "co2_import")
    )
    assert cost == approx(energy * read("price_import_t1", START), rel=1e-3)
    assert co2 == approx(energy * read("co2_factor_import_t1", START), rel=1e-3)
    assert min(cost, co2) > 1


def test_the_clock_shows_wall_time_in_its_zone():
    read = reader("saci_tcidl3", zone=ZoneInfo("Europe/Madrid"))
    assert read("clock", START) == datetime(2026, 3, 27, 1)
    assert read("clock", START + 3 * DAY) == datetime(2026, 3, 30, 2)


def test_a_host_in_1970_still_gives_rising_counters():
    read = reader("saci_tcidl3", 60)
    assert 0 < read("active_energy_import_partial", 60) < read("active_energy_import_partial", DAY)


def test_a_single_phase_profile_has_one_phase():
    full = find_profile("ipd3100c")
    keys = ("voltage_ln_avg", "current_avg", "active_power", "power_factor")
    read = reader(replace(full, fields={key: full.fields[key] for key in keys}))
    volts, amperes, watts, factor = (read(key, START) for key in keys)
    assert watts == approx(volts * amperes * factor)


@every_model
def test_settings_start_at_their_factory_values(profile):
    read = reader(profile)
    for field in profile.fields.values():
        if field.factory:
            assert spelled(read(field.key, START)) == field.factory


def test_bus_settings_are_the_real_ones():
    read = reader("saci_tcidl3", address=9, line=Line(19200, "8E2"))
    keys = ("bus_address", "baud_rate", "parity", "stop_bits")
    assert [read(key, START) for key in keys] == [9, "19200", "even", 2]


def test_serial_numbers_differ_by_model_and_address():
    profiles = [profile for profile in all_profiles() if "serial_number" in profile.fields]
    serials = [
        reader(it, address=address)("serial_number", START) for it in profiles for address in (1, 2, 247)
    ]
    assert len(set(serials)) == len(serials)
