"""The register tables, transcribed from the manuals apart from the profiles."""

import csv
from functools import cache
from pathlib import Path

MODBUS_MODELS = ("saci_tcidl3", "circutor_line_cvm_d32", "ipd3100c")


@cache
def table(model):
    with (Path(__file__).parents[1] / "tables" / f"{model}.csv").open(encoding="utf-8") as file:
        return {row["key"]: row for row in csv.DictReader(file)}
