"""Settings from METER2MQTT_ variables, in the environment or in a file."""

import io
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from dotenv.parser import parse_stream

from bridge.data_dir import CONFIG, PREFIX
from bridge.settings.given import Given
from bridge.settings.mistakes import Key, Mistakes, closest
from bridge.settings.schema import MAX_VALUES, every_setting, fields_of, sections, variable
from devices.textfile import FileError, parse_document, read_text

# Kubernetes sets these for every service whose name starts with meter2mqtt.
_SERVICE_LINK = re.compile(
    rf"{PREFIX}([A-Z0-9]+_)*(SERVICE_(HOST|PORT\w*)=|PORT_\d+_(TCP|UDP|SCTP)\w*=|PORT=(tcp|udp|sctp)://\S+:\d+$)"
)
_OURS = re.compile(r"METERS?_?(2|TO)?_?MQT+_", re.IGNORECASE)


class Variable(NamedTuple):
    name: str
    value: str
    where: str


def from_environment(environ: Mapping[str, str]) -> list[Variable]:
    return [Variable(name, value, name) for name, value in environ.items()]


def from_file(path: Path, mistakes: Mistakes) -> list[Variable]:
    """Other programs' variables may share the file. Nothing is expanded."""
    found = []
    for binding in parse_stream(io.StringIO(read_text(path))):
        text = binding.original.string
        line = binding.original.line + text[: len(text) - len(text.lstrip())].count("\n")
        if binding.key and binding.value is not None and re.fullmatch(r"[\w-]{1,200}", binding.key):
            found.append(Variable(binding.key, binding.value, f"{path}, line {line}, {binding.key}"))
        elif (binding.error or binding.key) and _OURS.search(text):
            fix = 'Check its quotes: within double quotes, write \\" for " and \\\\ for \\'
            mistakes.add(f"{path}, line {line}: is not NAME=value. {fix}", ())
    return found


def put_variables(given: Given, variables: Iterable[Variable]) -> None:
    given.next_source()
    for name, value, where in variables:
        name = name.upper()
        if name == CONFIG or not _OURS.match(name):
            continue
        key = _key(name)
        if not name.startswith(PREFIX) or not _is_known(key):
            if not _SERVICE_LINK.match(f"{name}={value}"):
                _unknown(given.mistakes, name, where)
        elif len(key) > 1 and key[0] == "meters" and not given.meter_id(key[1], where):
            continue
        elif key[0] in ("meters", *sections()) and len(key) < (3 if key[0] == "meters" else 2):
            _put_json(given, key, value, where)
        else:
            given.put(key, value, where, is_variable=True)


def _key(name: str) -> Key:
    section, *rest = name.removeprefix(PREFIX).lower().split("__", 1)
    return (section, *(rest[0].rsplit("__", 1) if rest else ()))


def _is_known(key: Key) -> bool:
    if len(key) == 1:
        return key[0] in fields_of(None)
    if key[0] == "meters":
        return len(key) == 2 or key[2] in fields_of("meters")
    return len(key) == 2 and key[0] in sections() and key[1] in fields_of(key[0])


def _put_json(given: Given, key: Key, value: str, where: str) -> None:
    if value.lstrip().startswith(("{", "[")):
        try:
            tree = parse_document(value, Path(where), MAX_VALUES).data
        except FileError as error:
            given.mistakes.add(str(error), key)
        else:
            given.put_tree(key, tree, lambda _: where)
    elif value.strip():
        _unknown(given.mistakes, variable(key), where)


def _unknown(mistakes: Mistakes, name: str, where: str) -> None:
    rest = _OURS.sub("", name, count=1).lower().strip("_")
    meter = "main"
    if match := re.fullmatch(r"met[a-z]*_+(.+)", rest):
        fields = "|".join(fields_of("meters"))
        parts = re.fullmatch(r"(.+)__.+", match[1]) or re.fullmatch(rf"(.+?)_(?:{fields}|[^_]+)", match[1])
        meter = parts[1] if parts else meter
    known = {"__".join(key): key for key in (*every_setting(meter), ("config",))}
    same_ending = [path for path, key in known.items() if key[-1] == rest]
    close = same_ending[-1] if same_ending else closest(rest, known)
    hint = f"Did you mean {variable(known[close])}?" if close else "Remove it, or see docs/settings.md."
    mistakes.add(f"{where}: there is no such variable. {hint}", known[close] if close else None)
