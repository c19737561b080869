from fractions import Fraction

import pytest

from devices.catalogue import find_profile
from devices.wire_types import Form
from tests.support.tables import MODBUS_MODELS, table


def values_of(field):
    if field.form is Form.ACTION:
        return f"0x{field.register.word:04X}"
    if field.labels:
        return "|".join(f"{raw}={label}" for raw, label in field.labels.items())
    return [(low, high) for low, high in field.allowed.ranges]


def values_in(row):
    text = row["values"]
    if "=" in text or text.startswith("0x"):
        return text
    return [(Fraction(part.split("..")[0]), Fraction(part.split("..")[-1])) for part in text.split("|")]


@pytest.mark.parametrize("model", MODBUS_MODELS)
def test_every_row_is_in_the_profile_and_nothing_else(model):
    fields, rows = find_profile(model).fields, table(model)
    assert set(fields) == {*rows, "clock_drift"}
    for key, row in rows.items():
        field = fields[key]
        assert {
            "group": field.group,
            "function": str(field.register.function),
            "address": f"0x{field.register.address:04X}",
            "type": field.register.type.name,
            "unit": field.unit or "",
            "access": str(field.access) if field.access else "",
        }.items() <= row.items(), key
        assert field.optional == (row["note"] == "optional"), key
        if row["scale"]:
            assert float(field.scale) == pytest.approx(float(row["scale"]), rel=1e-9), key
        if row["values"]:
            assert values_of(field) == values_in(row), key
        else:
            assert not field.labels, key
