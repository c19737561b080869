"""What the demo has received, as a table or as plain lines."""

import json
import logging
from collections.abc import Iterable
from typing import Any, NamedTuple

from rich import box
from rich.console import Group
from rich.table import Table
from rich.text import Text


class _Column(NamedTuple):
    title: str
    unit: str
    key: str
    decimals: int


_COLUMNS = (
    _Column("Power", "W", "active_power", 0),
    _Column("Voltage L1", "V", "voltage_l1", 1),
    _Column("Current L1", "A", "current_l1", 2),
    _Column("Import", "kWh", "active_energy_import", 2),
    _Column("Export", "kWh", "active_energy_export", 2),
    _Column("Tariff", "", "tariff", 0),
)


class Board(logging.Handler):
    """As a logging handler, it keeps the bridge's latest warning."""

    def __init__(self, meters: Iterable[str]) -> None:
        super().__init__(logging.WARNING)
        self.values: dict[str, dict[str, Any]] = {meter: {} for meter in meters}
        self.warning = ""
        self._offline: set[str] = set()
        self._messages = 0
        self._result = ""
        self._printed: dict[str, str] = {}

    def emit(self, record: logging.LogRecord) -> None:
        self.warning = record.getMessage()

    def take(self, topic: str, payload: bytes) -> None:
        self._messages += 1
        match topic.split("/")[1:]:
            case [meter, "status"]:
                (self._offline.add if payload == b"offline" else self._offline.discard)(meter)
            case [meter, "state", _] if meter in self.values:
                self.values[meter] |= _document(payload)
            case [meter, "result"]:
                result = _document(payload)
                outcome = f"ok, {result.get('value')}" if result.get("ok") else result.get("detail")
                self._result = _printable(f"Command {meter} {result.get('key')}: {outcome}")

    def table(self) -> Group:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        table.add_column("Meter\n", style="bold", no_wrap=True)
        for column in _COLUMNS:
            style = "green" if column.unit == "kWh" else ""
            table.add_column(
                f"{column.title}\n[dim]{column.unit}", justify="right", style=style, no_wrap=True
            )
        for meter, values in self.values.items():
            if meter in self._offline or not values:
                table.add_row(meter, Text("offline" if meter in self._offline else "waiting", "yellow"))
            else:
                table.add_row(meter, *(Text(_shown(column, values) or "-") for column in _COLUMNS))
        notes = [
            (f"{self._messages} messages received over MQTT. Ctrl-C stops.", "dim"),
            (self._result, "cyan"),
            (self.warning, "yellow"),
        ]
        lines = (Text(text, style, no_wrap=True, overflow="ellipsis") for text, style in notes if text)
        return Group(table, "", *lines)

    def new_lines(self) -> list[str]:
        """The lines that have changed since the last call."""
        lines = {"": self._result}
        for meter, values in self.values.items():
            shown = ((column, _shown(column, values)) for column in _COLUMNS)
            parts = [f"{column.key} {text} {column.unit}".strip() for column, text in shown if text]
            lines[meter] = f"{meter}: {', '.join(parts)}" if parts else ""
        changed = [line for name, line in lines.items() if line and line != self._printed.get(name)]
        self._printed = lines
        return changed


def _shown(column: _Column, values: dict[str, Any]) -> str:
    value = values.get(column.key)
    return f"{value:.{column.decimals}f}" if isinstance(value, int | float) else _printable(str(value or ""))


def _printable(text: str) -> str:
    """Anyone may publish on these topics, and a terminal obeys control characters."""
    return "".join(filter(str.isprintable, text[:200]))


def _document(payload: bytes) -> dict[str, Any]:
    try:
        document = json.loads(payload)
    except (ValueError, RecursionError):
        return {}
    return document if isinstance(document, dict) else {}
