"""Register images built from the tables, with none of the product's code, and the values that they hold."""

import struct
from datetime import UTC, datetime, timedelta
from decimal import Decimal

from tests.support.tables import table

_CODES = {"u16": "H", "s16": "h", "u32": "I", "s32": "i", "u64": "Q", "f32": "f"}
UNPUBLISHED = ("internal", "secret", "command")
# Values that change how the bridge treats the others, or that it warns of.
_ORDINARY = {
    "saci_tcidl3": {"firmware_version": 301, "firmware_checksum": 0x2B60, "bus_address": 1},
    "ipd3100c": {"wiring": 5, "ct_input": 0, "ct_primary": 5, "ct_secondary": 5, "bus_address": 100}
    | {"vt_primary": 380, "vt_secondary": 380, "firmware_version": 10203, "tou_season": 0},
    "circutor_line_cvm_d32": {"frequency": 50.02, "wiring": 4, "measurement_refresh": 0, "currency": "EUR"}
    | {"ct_primary": 100, "ct_secondary": 5, "vt_primary": 1, "vt_secondary": 1, "bus_address": 1}
    | {"digital_output_1_variable": 0, "digital_output_2_variable": 0},
}


class Image:
    """`words` maps (function, address) to a register or a coil. `expected` is what is published, in UTC."""

    def __init__(self, model, optional=True):
        self.rows = {
            key: row
            for key, row in table(model).items()
            if row["group"] != "command" and (optional or row["note"] != "optional")
        }
        self.words, self.expected = {}, {}
        for number, (key, row) in enumerate(self.rows.items(), 1):
            self.set_raw(key, _ORDINARY[model].get(key, _distinct(number, row)))

    def group(self, name):
        return {key: value for key, value in self.expected.items() if self.rows[key]["group"] == name}

    def place(self, key):
        return int(self.rows[key]["function"]), int(self.rows[key]["address"], 16)

    def set(self, key, value):
        """A number in the key's unit."""
        row = self.rows[key]
        raw = Decimal(str(value)) / Decimal(row["scale"])
        self.set_raw(key, float(raw) if row["type"] == "f32" else round(raw))

    def set_raw(self, key, raw):
        """A number as on the wire, a bit, a text, or a naive datetime."""
        row, (function, address) = self.rows[key], self.place(key)
        if row["type"] == "bit":
            self.words[function, address], value = int(raw), bool(raw)
        elif row["type"].startswith("bit"):
            bit, word = int(row["type"][3:]), self.words.get((function, address), 0)
            self.words[function, address], value = word & ~(1 << bit) | int(raw) << bit, bool(raw)
        else:
            data, value = _encode(key, row, raw)
            self.put(function, address, data)
        if row["group"] not in UNPUBLISHED:
            self.expected[key] = value

    def put(self, function, address, data):
        words = struct.unpack(f">{len(data) // 2}H", data)
        self.words.update({(function, address + index): word for index, word in enumerate(words)})

    def remove(self, key):
        """Make the key's first register a hole."""
        del self.words[self.place(key)]


def _distinct(number, row):
    """A different value for each row, so that one under the wrong key shows."""
    kind, values = row["type"], row["values"]
    if "=" in values:
        choices = values.split("|")
        return int(choices[number % len(choices)].split("=")[0])
    if kind.startswith("bit"):
        return number % 2
    if kind in ("epoch32", "ymdhms", "ymdhms_ms", "ymdh", "clock_saci", "ymd3"):
        time = datetime(2026, 3, 1) + timedelta(hours=number)
        return time if kind in ("ymdh", "ymd3") else time + timedelta(seconds=number)
    if kind not in _CODES:
        return {"serial48": "202612345678", "version3": f"1.{number}.3"}.get(kind, f"N{number % 1000}")
    if values:
        highest = Decimal(values.split("|")[-1].split("..")[-1]) / Decimal(row["scale"])
        return float(highest) if kind == "f32" else round(highest)
    sign = -1 if ("power" in row["key"] or "_net" in row["key"]) and number % 3 == 0 and kind[0] != "u" else 1
    if kind == "f32":
        return sign * float(f"{number}.25") / (10000 if row["scale"] == "100" else 1)
    return sign * (number if kind.endswith("16") else 70000 + number if kind != "u64" else 2**33 + number)


def _encode(key, row, raw):
    kind = row["type"]
    if kind in _CODES:
        return struct.pack(f">{_CODES[kind]}", raw), _number(key, row, raw)
    if kind == "serial48":
        return bytes.fromhex(raw), raw
    if kind == "version3":
        return struct.pack(">3H", *map(int, raw.split("."))), raw
    if kind == "wide20":
        return raw.ljust(20).encode("utf-16-be"), raw
    if kind.startswith("ascii"):
        return raw.encode().ljust(int(kind[5:]), b"\0"), raw
    if kind == "ymd3":
        return struct.pack(">3H", raw.year - 2000, raw.month, raw.day), f"{raw:%Y-%m-%d}"
    parts = bytes((raw.year - 2000, raw.month, raw.day, raw.hour, raw.minute, raw.second))
    data = {
        "epoch32": struct.pack(">I", int(raw.replace(tzinfo=UTC).timestamp())),
        "ymdh": parts[:4],
        "ymdhms": parts,
        "ymdhms_ms": parts + bytes(2),
        "clock_saci": bytes.fromhex(f"00{raw:%y%m%d}0{raw.isoweekday()}{raw:%H%M%S}"),
    }[kind]
    return data, f"{raw:%Y-%m-%dT%H:%M:%S}+00:00"


def _number(key, row, raw):
    if "=" in row["values"]:
        return dict(choice.split("=") for choice in row["values"].split("|")).get(str(raw))
    value = Decimal(str(raw)) * Decimal(row["scale"])
    if "1.00.00" in row["note"]:
        return f"{raw // 10000}.{raw // 100 % 100:02}.{raw % 100:02}"
    if key.endswith(("_version", "serial_number")):
        return str(value)
    if len(row["scale"]) > 10:  # seconds, published as hours or minutes
        return float(round(value, 4 if row["unit"] == "h" else 2))
    return float(value) + ("published from 1" in row["note"])
