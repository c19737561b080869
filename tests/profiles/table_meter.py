"""A meter built from a table in tests/tables/popular, with none of the product's code."""

import csv
import re
import struct
from decimal import Decimal
from pathlib import Path

from tests.support.line import FakeMeter

TABLES = Path(__file__).parents[1] / "tables" / "popular"
MODELS = sorted(path.stem for path in TABLES.glob("*.csv"))

_MAX_READ = {
    "carlo_gavazzi_em24": 11,
    "carlo_gavazzi_em340": 20,
    "chint_ddsu666": 16,
    "eastron_sdm120": 80,
    "eastron_sdm230": 60,
    "eastron_sdm630": 80,
    "eastron_sdm72_v2": 60,
    "orno_or_we_517": 96,
    "peacefair_pzem_004t_016": 10,
}
_TO_OUR_UNIT = {"kW": 1000, "kvar": 1000, "kVA": 1000, "Wh": Decimal("0.001"), "varh": Decimal("0.001")}
_OUR_UNIT = {"kW": "W", "kvar": "var", "kVA": "VA", "Wh": "kWh", "varh": "kvarh", "deg": "°", "": None}
_WORDING = {
    r" \(.*\)| irat| urat": "",
    r"^active energy$": "active energy import",
    r"^(resettable \w+ energy)$": r"\1 total",
    r"energy total": "energy combined",
    r" total": "",
    r"^maximum (.*)": r"\1 max",
    r"^resettable (.*)": r"\1 partial",
    r"^net (.*)": r"\1 net",
    r"^(import|export) power": r"active power \1",
    r"neutral current": "current n",
    r"l-(.) average": r"l\1 avg",
    r"average": "avg",
    r"[ -]": "_",
}
# Beyond the tables, all under function 3: an address, its bytes, and what they mean.
_SERIAL = bytes.fromhex("00BC614E"), "12345678"
IDENTITY = {
    "abb_b23": {
        "type_designation": (0x8960, b"B23 312-100\0", "B23 312-100"),
        "firmware_version": (0x8908, b"B1.24.0".ljust(16, b"\0"), "B1.24.0"),
    },
    "carlo_gavazzi_em24": {"meter_code": (0x000B, b"\x00\x48", 72)},
    "carlo_gavazzi_em340": {
        "meter_code": (0x000B, b"\x01\x55", 341),
        "serial_number": (0x5000, "123456W".encode("utf-16-be"), "123456W"),
    },
    "chint_dtsu666": {"firmware_version": (0x0000, b"\x00\x6b", "107")},
    "eastron_sdm120": {"meter_code": (0xFC02, b"\x00\x20", 32)},
    "eastron_sdm230": {"serial_number": (0xFC00, *_SERIAL)},
    "eastron_sdm630": {"meter_code": (0xFC02, b"\x00\x79", 121)},
    "orno_or_we_517": {"serial_number": (0x0000, *_SERIAL)},
    "schneider_iem3000": {"serial_number": (0x0081, *_SERIAL)},
}
_FIXED = {"meter_code": 0x0089, "ct_ratio": 1, "vt_ratio": 10}


def key_of(row):
    key = row["meaning"].lower()
    for words, ours in _WORDING.items():
        key = re.sub(words, ours, key)
    return key


def unit_of(row):
    return _OUR_UNIT.get(row["unit"], row["unit"])


class TableMeter(FakeMeter):
    """Every row holds another number. `without` leaves out the rows whose meaning has these words."""

    def __init__(self, model, address=1, without="variant 2"):
        self.model, self.address, self.max_read = model, address, _MAX_READ.get(model, 125)
        self.dead, self.refusal, self.on_write = False, 2, None
        self.words, self.expected = {}, {}
        with (TABLES / f"{model}.csv").open(encoding="utf-8") as file:
            self.rows = {key_of(row): row for row in csv.DictReader(file) if without not in row["meaning"]}
        if model in ("eastron_sdm120", "eastron_sdm230", "eastron_sdm630"):
            self.put(4, 0, bytes(160))
        for number, (key, row) in enumerate(self.rows.items(), 1):
            sign = -1 if "power" in key and row["type"][0] != "u" and number % 2 else 1
            size = {"float32": 100.25, "int16": 300, "uint16": 300}.get(row["type"], 70_000)
            self.set_raw(key, _FIXED.get(key, sign * (size + number + 2**33 * row["type"].endswith("64"))))
        for key, (place, data, value) in IDENTITY.get(model, {}).items():
            self.put(3, place, data)
            self.expected[key] = value

    def place(self, key):
        return int(self.rows[key]["function"]), int(self.rows[key]["address_hex"], 16)

    def set_raw(self, key, raw):
        row = self.rows[key]
        if row["type"] == "float32":
            data = struct.pack(">f", raw)
        else:
            data = raw.to_bytes(int(row["type"][-2:]) // 8, "big", signed=row["type"][0] == "i")
        self.put(*self.place(key), data[2:] + data[:2] if row["word_order"] == "low_first" else data)
        value = Decimal(str(raw)) * Decimal(row["scale"]) * _TO_OUR_UNIT.get(row["unit"], 1)
        self.expected[key] = str(raw) if key == "serial_number" else float(value)
