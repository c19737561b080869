"""A user changes a profile or a model between two runs."""

import pytest

from tests.profiles.examples import TUTORIAL, AcmeMeter
from tests.profiles.table_meter import TableMeter
from tests.reliability.site import KEY, wait_reading

EXPORT = "active_energy_export"
ROW = "active_energy_{import,export}: {at: 100, type: u32, scale: 0.001}"
# So wide that the guard would take each step here for consumption, as it does after a long stop.
WIDE = {"groups": "energy:0.1", "max_power": 1e10}


@pytest.mark.parametrize("keeps_data_dir", [True, False])
def test_an_edited_counter_books_nothing_and_the_others_lose_nothing(
    keeps_data_dir, folder, make_line, bridge, subscriber
):
    meter = AcmeMeter()
    meter.put(4, 100, bytes.fromhex("04D2 0000 0000 0000 02BC"))
    running = bridge({"profiles_dir": folder, "meters": {"m": make_line(meter).settings(**WIDE)}})
    assert wait_reading(subscriber, "m", 1.234) == 1.234
    edits = [
        ("at: 100, type: u32, scale: 0.1", 123.4),
        ("at: 100, type: u32, scale: 0.1, word_order: high_first", 8087142.4),
        ("at: 104, type: u16", 700),
    ]
    for exported, (row, reading) in enumerate(edits, 1):
        assert running.stop() == 0
        if not keeps_data_dir:
            (running.data_dir / "state.json").unlink()
        rows = f"{KEY}: {{{row}}}\n      {EXPORT}: {{at: 102, type: u32, scale: 0.001, name: Sold}}"
        (folder / "acme_em1.yaml").write_text(TUTORIAL.replace(ROW, rows), "utf-8")
        meter.put(4, 102, (1000 * exported).to_bytes(2))
        subscriber.sync()
        mark = subscriber.mark()
        running.start()
        state = subscriber.wait_json("meter2mqtt/m/state/energy", lambda it: it[KEY], since=mark)
        assert (state[KEY], state["continued"]) == (reading, {KEY: 1.234, EXPORT: exported})
    assert not subscriber.on("meter2mqtt/m/event")


def test_another_model_books_nothing_and_an_extension_loses_nothing(folder, make_line, bridge, subscriber):
    (folder / "mine.yaml").write_text("format_version: 1\nextends: carlo_gavazzi_em24\nmodel: Mine")
    meter, other = TableMeter("carlo_gavazzi_em24"), TableMeter("inepro_pro380_wago_879")
    meter.set_raw(KEY, 1000)
    other.set_raw(KEY, 300)
    meter.words, meter.max_read = meter.words | other.words, 125
    settings = make_line(meter).settings(**WIDE)
    running = bridge({"profiles_dir": folder, "meters": {"m": settings}})
    assert wait_reading(subscriber, "m", 100) == 100
    for model, reading, continued in (("mine", 150, 150), (other.model, 300, 150)):
        assert running.stop() == 0
        meter.set_raw(KEY, 1500)
        settings["model"] = model
        running.start()
        assert wait_reading(subscriber, "m", reading) == continued
