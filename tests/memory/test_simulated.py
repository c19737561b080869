"""The simulated IPD follows its schedule, logs events and records intervals."""

import asyncio
import struct
from datetime import UTC, datetime

import yaml
from pytest import approx

from bridge.simulator.meter import SimulatedMeter
from bridge.simulator.modbus import answer
from devices.catalogue import find_profile
from devices.memory import Query, memory_of
from tests.memory.test_schedules import documented

PROFILE = find_profile("ipd3100c")
MEMORY = memory_of(PROFILE)


class Bench:
    def __init__(self):
        self.go("2026-12-21 11:00")  # a Monday
        self.meter = SimulatedMeter(PROFILE, self.now)

    def go(self, time):
        self.now = datetime.fromisoformat(time).replace(tzinfo=UTC).timestamp()
        return self

    def __getitem__(self, key):
        return self.meter.value(PROFILE.fields[key], self.now)

    def set(self, key, value=None):
        self.meter.write({PROFILE.fields[key]: value}, self.now)

    def write(self, address, data):
        """The reply's function."""
        return answer(
            self.meter, struct.pack(">BHHB", 16, address, len(data) // 2, len(data)) + data, self.now
        )[0]

    async def read(self, address, count, step=2):
        starts = range(address, address + count, 60)
        requests = (struct.pack(">BHH", 3, at, min(60, address + count - at)) for at in starts)
        return b"".join(answer(self.meter, request, self.now)[2:] for request in requests)

    async def page(self, address, selector, count):
        assert self.write(address, selector) == 16
        return await self.read(address + len(selector) // 2, count)

    def log(self, name, limit=None):
        async def fetch():
            return [it async for it in (await MEMORY.logs[name](self, PROFILE, Query(limit=limit))).records]

        return asyncio.run(fetch())


def test_it_follows_the_documented_tariff_from_the_switch_time_on():
    bench, schedule = Bench(), MEMORY.documents["tou_2"]
    wanted = schedule.checked(yaml.safe_load(documented("yaml")))
    for address, data in schedule.writes(wanted, asyncio.run(schedule.read(bench))):
        assert bench.write(address, data) == 16
    assert bench.write(8202, bytes((8, 10))) == 0x90
    bench.set("tou_day_type_saturday", "weekday_2")
    bench.set("tou_switch_time", datetime(2026, 12, 22))
    assert (bench["tariff"], bench["tou_schedule"]) == ("T2", "1")
    assert (bench.go("2026-12-22 11:00")["tariff"], bench["tou_schedule"]) == ("T1", "2")
    assert [bench.go(f"2026-12-24 {time}")["tariff"] for time in ("07:59", "08:00", "18:00")] == [
        "T3",
        "T2",
        "T1",
    ]
    before = [bench.go("2026-12-25 00:00")[f"active_energy_import_t{n}"] for n in (1, 3)]
    assert (bench.go("2026-12-25 11:00")["tariff"], bench["tou_day_type"]) == ("T3", "alternate_day")
    assert (bench.go("2026-12-26 23:00")["tariff"], bench["tou_day_type"]) == ("T3", "weekday_2")
    assert bench["active_energy_import_t1"] == before[0]
    assert bench["active_energy_import_t3"] > before[1] + 1


def test_its_logs_keep_the_past():
    bench = Bench()
    (newest,) = bench.log("recorder_log", 1)
    assert newest["time"] == datetime(2026, 12, 21, 11)
    assert newest["active_energy_import"] == bench["active_energy_import"]
    months = bench.log("monthly_log")
    assert [it["time"] for it in months[::12]] == [datetime(2026, 1, 1), datetime(2026, 12, 21, 11)]
    assert months[-2]["active_energy_import"] / 30 == approx(months[-3]["active_energy_import"] / 31, 0.001)

    bench.go("2026-12-21 11:05").set("erase_energy")
    bench.set("pulse_width", 100)
    older, newer = bench.go("2026-12-21 11:10").log("recorder_log", 2)
    assert older == newest
    assert newer["active_energy_import"] < 2
    assert [it["event_type"] for it in bench.log("event_log")] == [
        "power_on",
        "energy_erased",
        "settings_changed",
    ]

    bench.set("erase_all")
    assert [it["event_type"] for it in bench.log("event_log")] == ["all_erased"]
    assert (bench.log("recorder_log"), len(bench.log("monthly_log"))) == ([], 1)
    bench.set("recorder_depth", 4)
    assert [it["time"].minute for it in bench.go("2026-12-21 12:25").log("recorder_log")] == [50, 0, 10, 20]
