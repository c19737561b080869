"""Reads the YAML and JSON files that users write, as they really save them.

Every scalar stays text (or None), so that `010`, `off` and `8E1` mean what was typed. The schema that
receives a value knows its type.
"""

import codecs
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

MAX_BYTES = 1_000_000
MAX_DEPTH = 20
MAX_VALUES = 200_000

Place = tuple[str | int, ...]

_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class FileError(ValueError):
    """A user's file cannot be used. The message names the place and the fix."""


@dataclass(frozen=True)
class Document:
    path: Path
    data: Any
    lines: dict[Place, int]

    def where(self, place: Place) -> str:
        """The file and line of `place`, or of the nearest thing around it."""
        while place and place not in self.lines:
            place = place[:-1]
        return f"{self.path}, line {self.lines[place]}" if place else str(self.path)


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise FileError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if len(data) > MAX_BYTES:
        raise FileError(f"{path}: is over 1 MB. Check that this is the right file.")
    marked = [name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)]
    for encoding in marked[:1] or ["utf-8", "cp1252"]:
        try:
            return data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
        except UnicodeDecodeError:
            continue
    raise FileError(f"{path}: is not text. Save it as UTF-8.")


def read_document(path: Path) -> Document:
    return parse_document(read_text(path), path)


def parse_document(text: str, path: Path) -> Document:
    builder = _Builder(path, yaml.parse(text, _Loader))
    try:
        return Document(path, builder.document(), builder.lines)
    except yaml.YAMLError as error:
        # Only the line and the problem: the library's full text quotes the line, which may hold a password.
        mark = getattr(error, "problem_mark", None)
        line = f", line {mark.line + 1}" if mark else ""
        problem = getattr(error, "problem", None) or "it holds a control character"
        raise FileError(f"{path}{line}: is not valid YAML ({problem}).") from None


class _Builder:
    """Builds the data from parser events, so that depth and aliases are bounded before they cost anything."""

    def __init__(self, path: Path, events: Iterator[yaml.Event]) -> None:
        self.lines: dict[Place, int] = {}
        self._path = path
        self._events = events
        self._anchors: dict[str | None, tuple[Any, int]] = {}
        self._count = 0

    def document(self) -> Any:
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                return self._node(event, ())
        return None

    def _node(self, event: Any, place: Place) -> Any:
        if len(place) > MAX_DEPTH:
            raise self._error(event, f"is nested more than {MAX_DEPTH} deep")
        value: Any
        before = self._count
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(event, "a value starts with *. Put it in quotes")
            value, size = self._anchors[event.anchor]
            self._count += size
        else:
            self._count += 1
            if isinstance(event, yaml.ScalarEvent):
                value = None if not event.style and event.value in ("", "~", "null") else event.value
            elif isinstance(event, yaml.SequenceStartEvent):
                value = self._sequence(place)
            else:
                value = self._mapping(place)
            if event.anchor:
                self._anchors[event.anchor] = value, self._count - before
        if self._count > MAX_VALUES:
            raise self._error(event, f"expands to more than {MAX_VALUES} values")
        return value

    def _sequence(self, place: Place) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            self.lines[*place, len(items)] = _line(event)
            items.append(self._node(event, (*place, len(items))))
        return items

    def _mapping(self, place: Place) -> dict[str, Any]:
        items: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self._error(event, "a name was expected. Put text that starts with { or [ in quotes")
            key = event.value
            if key in items:
                raise self._error(event, f"{key} is given twice, first on line {self.lines[*place, key]}")
            self.lines[*place, key] = _line(event)
            value = self._node(next(self._events), (*place, key))
            if key == "<<" and isinstance(value, dict):
                merged |= value
            else:
                items[key] = value
        return merged | items

    def _error(self, event: yaml.Event, problem: str) -> FileError:
        return FileError(f"{self._path}, line {_line(event)}: {problem}.")


def _line(event: yaml.Event) -> int:
    return event.start_mark.line + 1 if event.start_mark else 0
