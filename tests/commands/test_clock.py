import time
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from bridge.clocks import Instant
from bridge.commands.clock_sync import ClockSync
from bridge.polling.driver import Batch
from bridge.polling.interpreter import Interpreter
from bridge.settings import load_settings
from tests.support.obedient import ObedientMeter
from tests.support.requirements import ROOT
from tests.support.tables import MODBUS_MODELS
from tests.support.wait import wait_for

MADRID = ZoneInfo("Europe/Madrid")
START = datetime(2026, 12, 21, tzinfo=UTC).timestamp()


def written_time(model, data):
    if model == "saci_tcidl3":
        return datetime.strptime(data.hex()[2:8] + data.hex()[10:], "%y%m%d%H%M%S")
    if model == "ipd3100c":
        return datetime(2000 + data[0], *data[1:])
    return datetime(1970, 1, 1) + timedelta(seconds=int.from_bytes(data))


@pytest.mark.parametrize(
    ("model", "zone"),
    list(zip(MODBUS_MODELS, ("Asia/Kathmandu", "America/St_Johns", "Australia/Sydney"), strict=True)),
)
def test_now_is_the_wall_time_of_the_zone_as_the_frame_arrives(model, zone, site, subscriber):
    meter, arrivals = ObedientMeter(model), []
    meter.on_write = lambda request: arrivals.append(time.time()) or meter.store(request)
    running = site(zone=zone, main=(meter, {"access": "operate"}))
    sent, mark = time.time(), subscriber.mark()
    assert running.send("main", "clock", "now")["ok"]
    (write,) = running.lines["main"].writes
    instant = written_time(model, write.data).replace(tzinfo=ZoneInfo(zone)).timestamp()
    assert sent <= instant <= arrivals[0] + 0.05
    state = subscriber.wait_json("meter2mqtt/main/state/status", since=mark)
    assert datetime.fromisoformat(state["clock"]).timestamp() == instant
    assert state["clock_drift"] == pytest.approx(
        instant - datetime.fromisoformat(state["time"]).timestamp(), abs=1.01
    )


def test_clock_sync_sets_a_wrong_clock_once_and_leaves_a_right_one(site, subscriber):
    wrong, stubborn, right, unasked = (ObedientMeter("ipd3100c") for _ in range(4))
    stubborn.on_write = lambda _: None
    right.answer = lambda request: (
        right.set_raw("clock", datetime.now(UTC)) or ObedientMeter.answer(right, request)
    )
    syncing = {"access": "operate", "clock_sync": True, "groups": "default,status:0.05"}
    running = site(
        wrong=(wrong, syncing),
        stubborn=(stubborn, syncing),
        right=(right, syncing),
        unasked=(unasked, syncing | {"clock_sync": False}),
    )
    running.bridge.wait_log("Meter wrong: set clock to now, from clock_sync: ok")
    running.bridge.wait_log("Meter stubborn: set clock to now, from clock_sync: mismatch")
    mark = subscriber.mark()
    wait_for(lambda: len(subscriber.on("meter2mqtt/stubborn/state/status", mark)) > 20, what="more polls")
    assert [len(line.writes) for line in running.lines.values()] == [1, 1, 0, 0]


def test_clock_sync_needs_no_status_group(make_line, bridge):
    line = make_line(ObedientMeter("saci_tcidl3"))
    running = bridge({"meters": {"main": line.settings(access="operate", clock_sync=True, groups="live")}})
    running.wait_log("from clock_sync: ok")


def test_a_host_that_says_1970_sets_no_clock(site, subscriber, tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import time\ntime.time = lambda: time.monotonic() % 86400\n")
    syncing = {"clock_sync": True, "groups": "default,status:0.05"}
    running = site(env={"PYTHONPATH": f"{tmp_path}:{ROOT}"}, main=(ObedientMeter("ipd3100c"), syncing))
    result = running.send("main", "clock", "now")
    assert result["error"] == "not_allowed"
    assert "1970-01-01" in result["detail"]
    assert (
        subscriber.wait_json("meter2mqtt/main/state/status", since=subscriber.mark())["clock_drift"] is None
    )
    assert not running.lines["main"].writes


def test_a_meter_that_never_keeps_time_ends_up_written_once_a_day():
    sync = ClockSync()
    writes = [
        second for second in range(0, 30 * 86400, 10) if sync.is_due(99, Instant(second, START + second))
    ]
    assert writes[:6] == [0, 60, 660, 4260, 25860, 112260]
    assert len(writes) == 34


def test_a_clock_that_keeps_time_is_set_at_once_whenever_it_is_off():
    sync = ClockSync()
    assert not sync.is_due(-5, Instant(0, START))
    for day, drift in ((0, -6), (100, 3600), (200, None)):
        assert sync.is_due(drift, Instant(day * 86400, START + day * 86400))
        assert sync.in_a_row == 1


@pytest.mark.parametrize(
    ("true", "shown", "published", "drift"),
    [
        ("2026-12-21T13:45:30.5", "2026-12-21T14:45:37", "+01:00", 7),
        ("2027-07-01T10:00:00.5", "2027-07-01T11:59:50", "+02:00", -10),
        # The hour that happens twice, on each pass.
        ("2026-10-25T00:30:00.5", "2026-10-25T02:30:00", "+02:00", 0),
        ("2026-10-25T01:30:00.5", "2026-10-25T02:30:00", "+01:00", 0),
        # A meter that knows nothing of daylight saving, just after each change.
        ("2026-10-25T01:00:10.5", "2026-10-25T03:00:10", "+01:00", 3600),
        ("2027-03-28T01:00:10.5", "2027-03-28T02:00:10", "+02:00", -3600),
    ],
)
def test_clock_and_drift_across_daylight_saving(true, shown, published, drift):
    variables = {"METER2MQTT_METERS__M__MODEL": "ipd3100c", "METER2MQTT_METERS__M__PORT": "/dev/null"}
    meter = load_settings(environ=variables).meters["m"]
    batch = Batch(datetime.fromisoformat(f"{true}Z").timestamp(), {"clock": datetime.fromisoformat(shown)})
    values = Interpreter(meter, MADRID).interpret(meter.profile, batch)
    assert values == {"clock": shown + published, "clock_drift": drift}
