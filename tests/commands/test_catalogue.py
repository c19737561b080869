"""Every writable row of the tables works at its level, and sends nothing below it."""

import pytest

from tests.support.obedient import ObedientMeter
from tests.support.tables import MODBUS_MODELS, table

LEVELS = ("read", "operate", "configure", "full")
WRITTEN_ELSEWHERE = {"tariff": 0x59DC, "tou_schedule": 7008}
# Where the table gives no values, or its manual has a rule for them.
PAYLOADS = {"clock": "2027-01-02T03:04:05", "tou_switch_time": "2027-01-02T03:00", "currency": "CHF"}
PAYLOADS |= {"extremes_rollover": "2823", "monthly_log_rollover": "100", "vt_secondary": "100"}
PAYLOADS |= {"digital_output_1_variable": "0", "digital_output_2_variable": "0"}


def payload_for(model, row, meter_id):
    key, values = row["key"], row["values"]
    if row["group"] == "command":
        return meter_id if key.startswith("erase_") else "PRESS"
    if key == "pulse_constant":
        return {"saci_tcidl3": "800", "ipd3100c": "10"}[model]
    last = values.split("|")[-1].split("=")[-1].split("..")[-1]
    return PAYLOADS.get(key) or last or ("ON" if row["type"].startswith("bit") else "12")


@pytest.mark.parametrize("model", MODBUS_MODELS)
def test_each_writable_key(model, site):
    meters = {level: ObedientMeter(model) for level in LEVELS}
    for meter in meters.values():
        if "tou_schedule" in meter.rows:
            meter.set_raw("tou_schedule", 0)
    running = site(kind="pty", **{level: (meter, {"access": level}) for level, meter in meters.items()})
    for key, row in table(model).items():
        if not row["access"]:
            continue
        level = row["access"]
        below = LEVELS[LEVELS.index(level) - 1]
        result, frames = running.written(below, key, payload_for(model, row, below))
        assert (result.get("error"), frames) == ("not_allowed", []), key
        assert f"access: {level}" in result["detail"]

        payload = payload_for(model, row, level)
        result, frames = running.written(level, key, payload)
        assert result["ok"], result
        (frame,) = frames
        assert frame[1] == (5 if row["type"] == "bit" else 16), key
        assert int.from_bytes(frame[2:4]) == WRITTEN_ELSEWHERE.get(key, int(row["address"], 16)), key
        if row["group"] not in ("command", "secret"):
            shown = "ON" if result["value"] is True else str(result["value"]).removesuffix(".0")
            assert shown.startswith(payload), key
    assert not running.lines["read"].writes
