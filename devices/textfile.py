"""Reads the YAML and JSON files that users write, as they really save them.

Every scalar stays text (or None), so that `010`, `off` and `8E1` mean what was typed. The schema that
receives a value knows its type.
"""

import codecs
import json
import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

MAX_BYTES = 1_000_000
MAX_DEPTH = 20
MAX_VALUES = 200_000
_DEEPEST_LINE = 6  # no format has lists below this, and a line for each item would cost much memory

Place = tuple[str | int, ...]

_log = logging.getLogger(__name__)
_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_JSON_STRING = re.compile(r'("(?:[^"\\]++|\\.)*+")(?:(\s*+):)?')
_SYNTAX_FIXES = (
    (r"^ *\t", "Indent with spaces, not tabs"),
    (
        r"^ *\xa0|:\xa0",
        "Replace the non-breaking spaces, which come from copying a web page, with plain ones",
    ),
    (r"^```", "Remove the ``` lines"),
    ("", "Check the indentation, and put a value with special characters in 'single quotes'"),
)
_STANDARD_TAG = "tag:yaml.org,2002:"


class FileError(ValueError):
    """A user's file cannot be used. The message names the place and the fix."""


@dataclass(frozen=True)
class Document:
    path: Path
    data: Any
    lines: dict[Place, int]
    text: str = ""

    def where(self, place: Place) -> str:
        """The file and line of `place`, or of the nearest thing around it."""
        while place and place not in self.lines:
            place = place[:-1]
        return f"{self.path}, line {self.lines[place]}" if place else str(self.path)


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise FileError(f"{path}: cannot be read ({cause}). Check the path.") from None
    if len(data) > MAX_BYTES:
        raise FileError(f"{path}: is over 1 MB. Check that this is the right file.")
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            if encoding == "cp1252":
                _doubt_code_page(data, path)
            # Files that were joined keep their byte-order marks, and DOS ends a file with Ctrl-Z.
            return re.sub(r"\r\r?\n|\r", "\n", text).replace("\ufeff", "").removesuffix("\x1a")
    raise FileError(f"{path}: is not text. Save it as UTF-8.")


def _encodings(data: bytes) -> list[str]:
    for mark, name in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return [name]
    if b"\0" in data[:2]:
        return ["utf-16-le" if data[0] else "utf-16-be"]
    return ["utf-8", "cp1252"]


def _doubt_code_page(data: bytes, path: Path) -> None:
    """Nothing in a file tells its code page, so the guess is never silent."""
    text = data.decode("utf-8", "surrogateescape")
    stray = re.split("[\udc80-\udcff]", text, maxsplit=1)[0].count("\n") + 1
    if re.search("[\xa0-\xff]", text):
        raise FileError(
            f"{path}, line {stray}: is not UTF-8, though other text in the file is. Type it again."
        )
    _log.warning("%s is read as Windows-1252. If line %d comes out wrong, save it as UTF-8.", path, stray)


def read_document(path: Path, max_values: int = MAX_VALUES) -> Document:
    return parse_document(read_text(path), path, max_values)


def parse_document(text: str, path: Path, max_values: int = MAX_VALUES) -> Document:
    """`path` names the text in messages."""
    try:
        if text.lstrip().startswith(("{", "[")) or (text.strip() and path.suffix.lower() == ".json"):
            text = _json_as_yaml(text, path, max_values)
        builder = _Builder(path, yaml.parse(text, _Loader), max_values)
        return Document(path, builder.document(), builder.lines, text)
    except UnicodeEncodeError:
        raise FileError(f"{path}: is not text. Give it in UTF-8.") from None
    except yaml.YAMLError as error:
        raise _syntax_error(error, text, path) from None


def _syntax_error(error: yaml.YAMLError, text: str, path: Path) -> FileError:
    """Only the line and the problem: the library's full text quotes the line, which may hold a password."""
    mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None)
    if not mark or not problem:
        return FileError(f"{path}: holds a control character. Remove it.")
    where = f"{path}, line {mark.line + 1}"
    if "nesting" in problem:
        return FileError(f"{where}: is nested more than {MAX_DEPTH} deep.")
    # The parser may stumble only on the line after the cause.
    nearby = "\n".join(text.split("\n", mark.line + 1)[max(mark.line - 1, 0) : mark.line + 1])
    fix = next(fix for sign, fix in _SYNTAX_FIXES if re.search(sign, nearby, re.MULTILINE))
    return FileError(f"{where}: is not valid YAML ({problem}). {fix}.")


def _json_as_yaml(text: str, path: Path, max_values: int) -> str:
    """JSON is YAML but for tabs, surrogate pairs and a few raw characters. Each line keeps its number."""
    try:
        json.loads(text, parse_int=len, object_pairs_hook=len)
    except RecursionError:
        return text  # the builder refuses it, with the line
    except json.JSONDecodeError as error:
        if path.suffix.lower() != ".json":
            return text  # perhaps YAML in braces
        raise FileError(
            f"{path}, line {error.lineno}: is not valid JSON ({error.msg.removesuffix(' at')}). "
            "JSON starts with {, and has straight double quotes, no comments, and no trailing comma."
        ) from None
    # The builder stops before it would reach any later string.
    return _JSON_STRING.sub(_yaml_string, text.replace("\t", " "), count=2 * max_values + MAX_DEPTH)


def _yaml_string(match: re.Match[str]) -> str:
    string, before_colon = match.groups()
    if "\\" in string or not string.isascii() or not string.isprintable():
        escaped = json.loads(string).encode("unicode_escape").decode().replace('"', '\\"')
        string = f'"{escaped}"'
    return string if before_colon is None else f"{string}: " + "\n" * before_colon.count("\n")


class _Builder:
    """Builds the data from parser events, so that depth and aliases are bounded before they cost anything."""

    def __init__(self, path: Path, events: Iterator[yaml.Event], max_values: int) -> None:
        self.lines: dict[Place, int] = {}
        self._path = path
        self._events = events
        self._anchors: dict[str | None, tuple[Any, int, int]] = {}  # its value, size and depth
        self._count = 0
        self._max_values = max_values
        self._deepest = 0

    def document(self) -> Any:
        data = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent) and (found := self._node(event, ())) is not None:
                if data is not None:
                    raise self._error(event, "a second document starts here. Remove the --- before it")
                data = found
        return data

    def _node(self, event: Any, place: Place) -> Any:
        value: Any
        before, deepest_before = self._count, self._deepest
        self._reach(len(place), event)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(event, "a value starts with *. Put it in quotes")
            value, size, depth = self._anchors[event.anchor]
            self._count += size
            self._reach(len(place) + depth, event)
        else:
            self._count += 1
            if event.tag and not event.tag.startswith(_STANDARD_TAG):
                raise self._error(
                    event, "a value starts with !, but tags are not supported. Put text in quotes"
                )
            if isinstance(event, yaml.ScalarEvent):
                value = self._scalar(event)
            elif isinstance(event, yaml.SequenceStartEvent):
                value = self._sequence(place)
            else:
                value = self._mapping(place)
            if event.anchor:
                self._anchors[event.anchor] = value, self._count - before, self._deepest - len(place)
        if self._count > self._max_values:
            raise self._error(
                event, f"expands to more than {self._max_values} values. Use fewer aliases or items"
            )
        self._deepest = max(self._deepest, deepest_before)
        return value

    def _reach(self, depth: int, event: yaml.Event) -> None:
        if depth > MAX_DEPTH:
            raise self._error(event, f"is nested more than {MAX_DEPTH} deep")
        self._deepest = depth

    def _scalar(self, event: yaml.ScalarEvent) -> str | None:
        if event.anchor and not event.style and not event.value:
            raise self._error(event, "a value starts with &. Put it in quotes")
        if not event.value.isascii() and re.search("[\ud800-\udfff]", event.value):  # only without libyaml
            raise self._error(event, "an escape gives half a character. Type the character itself")
        is_null = not event.style and not event.tag and event.value in ("", "~", "null", "Null", "NULL")
        return None if is_null else event.value

    def _sequence(self, place: Place) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            if len(place) < _DEEPEST_LINE:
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
                raise self._error(
                    event, f"{key} is given twice, first on line {self.lines[*place, key]}. Remove one"
                )
            self.lines[*place, key] = _line(event)
            value = self._node(next(self._events), (*place, key))
            parents = value if isinstance(value, list) else [value]
            if key == "<<" and all(isinstance(parent, dict) for parent in parents):
                for parent in reversed(parents):
                    merged |= parent
            else:
                items[key] = value
        return merged | items

    def _error(self, event: yaml.Event, problem: str) -> FileError:
        return FileError(f"{self._path}, line {_line(event)}: {problem}.")


def _line(event: yaml.Event) -> int:
    return event.start_mark.line + 1 if event.start_mark else 0
