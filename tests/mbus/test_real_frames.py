"""Frames from real meters, against the values that libmbus gives them."""

import json
from pathlib import Path

import pytest

from bridge.cli import main
from bridge.mbus.codec import parse_frame, parse_reply

SOURCE = Path(__file__).parents[3] / "shared" / "mbus" / "libmbus-frames.json"
if not SOURCE.exists():
    pytest.skip("libmbus's frames are not in ../shared/mbus", allow_module_level=True)
FRAMES = json.loads(SOURCE.read_text(encoding="utf-8"))["frames"]

FIELDS = ("dib", "vib", "function", "storage", "tariff", "subunit", "quantity", "unit", "value")
BAD_BCD = "BCD digits above 9 are an error display, not a number"
DURATION = "VIFEs 50 and 58 make it the duration of a limit's exceeding, not a flow"
DATE_OF = "VIFE 6F makes it the date of the maximum, not the maximum"
FIXED = "libmbus leaves the fixed structure's counters unnamed, and not in base units"
CORRECTIONS = {
    ("ELS_Elster-F96-Plus", 4): (BAD_BCD, {"value": None}),
    ("ELS_Elster-F96-Plus", 5): (BAD_BCD, {"value": None}),
    ("SEN_Pollustat", 12): (DURATION, {"unit": "s"}),
    ("SEN_Pollustat", 13): (DURATION, {"unit": "s"}),
    ("landis+gyr_ultraheat_t230", 19): (DATE_OF, {"unit": None, "value": None}),
    ("landis+gyr_ultraheat_t230", 20): (DATE_OF, {"unit": None, "value": None}),
    ("landis+gyr_ultraheat_t230", 21): (DATE_OF, {"unit": None, "value": "2011-08-26T20:50:00"}),
    ("landis+gyr_ultraheat_t230", 22): (DATE_OF, {"unit": None, "value": "2011-08-09T11:43:00"}),
    ("landis+gyr_ultraheat_t230", 32): ("year 127 means every year, not 2027", {"value": None}),
    ("sen_pollusonic_2", 0): (FIXED, {"quantity": "Energy", "unit": "Wh", "value": 6531000}),
    ("sen_pollusonic_2", 1): (FIXED, {"quantity": "Volume", "unit": "m³", "value": 0.069}),
    ("siemens_water", 3): ("day and month 0 are no date", {"value": None}),
    **{("siemens_rvd235", index): ("a reserved VIF has no unit", {"unit": None}) for index in (3, 4, 5)},
}


def expected(frame, record):
    fields = {name: record.get(name, "") for name in FIELDS}
    fields["unit"] = fields["unit"] and fields["unit"].replace("^3", "³")
    if (frame["name"], record["index"]) in CORRECTIONS:
        reason, changes = CORRECTIONS[frame["name"], record["index"]]
        assert fields | changes != fields, f"nothing to correct: {reason}"
        fields |= changes
    if isinstance(fields["value"], int | float):
        # libmbus prints six decimals, and a float32's digits beyond the seventh.
        is_real = fields["dib"][1:2] == "5"
        fields["value"] = pytest.approx(fields["value"], abs=1e-6 * is_real, rel=1e-7 * is_real)
    return fields


def test_no_frame_or_record_is_left_out():
    assert (len(FRAMES), sum(len(frame["records"]) for frame in FRAMES)) == (43, 617)


@pytest.mark.parametrize("frame", FRAMES, ids=lambda frame: frame["name"])
def test_decode_gives_the_expected_document(frame, capsys):
    assert main(["decode", "--json", frame["hex"]]) == 0
    document = json.loads(capsys.readouterr().out)
    records = [{name: record[name] for name in FIELDS} for record in document.pop("records")]
    assert records == [expected(frame, record) for record in frame["records"]]
    assert document == {name: frame["header"][name] for name in ("id", "manufacturer", "version", "medium")}


@pytest.mark.parametrize("frame", FRAMES, ids=lambda frame: frame["name"])
def test_raw_bytes_are_kept(frame):
    raw = bytes.fromhex(frame["hex"])
    parsed = parse_frame(raw)
    reply = parse_reply(parsed)
    assert bytes(parsed) == raw
    assert (reply.address, reply.more_follows) == (frame["header"]["address"], frame["more_records_follow"])
    for record, want in zip(reply.records, frame["records"], strict=False):
        assert not record.dib or record.data.hex().upper() == want["data"]
