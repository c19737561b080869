"""The kinds of value that settings have, as people type them. Each arrives as text.

A message repeats a value only where that helps, since a slip of the hand can put a password anywhere.
"""

import ipaddress
import os
import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import PlainValidator, SecretStr, ValidationInfo

from bridge.data_dir import absolute_path
from bridge.links.ports import Port, parse_port
from bridge.settings.mistakes import suggestion
from devices.catalogue import Catalogue
from devices.profile import Profile
from devices.vocabulary import GROUP_SECONDS, Access

_T = TypeVar("_T")

YEAR = 365 * 86400
_NUMBER = re.compile(r"\+?((?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d{1,2})?)\s*([a-z]*)", re.ASCII)
_TIME_UNITS = {"": "1", "ms": "0.001", "s": "1", "sec": "1", "m": "60", "min": "60", "h": "3600"}
_POWER_UNITS = {"": "1", "w": "1", "kw": "1000"}
_TRUTH = {
    "true": True,
    "yes": True,
    "on": True,
    "1": True,
    "false": False,
    "no": False,
    "off": False,
    "0": False,
}
_LEVELS = {name: name for name in ("debug", "info", "warning", "error", "critical")} | {"warn": "warning"}


def _exact_text(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError("must be a single value. Put text that starts with { or [ in quotes")
    if re.search("[\0\ud800-\udfff]", value):
        raise ValueError("holds a NUL or other bytes that are not text. Give it in UTF-8")
    if len(value.encode()) > 0xFFFF:
        raise ValueError("is over 64 kB long. Check its quotes")
    return value


def parsed(parse: Callable[[str], object]) -> PlainValidator:
    """A value that `parse` makes of trimmed text. Its ValueError says what is wrong, and the fix."""
    return PlainValidator(lambda value: parse(_exact_text(value).strip()))


def whole(low: int, high: int) -> PlainValidator:
    def parse(text: str) -> int:
        match = re.fullmatch(r"0x([0-9a-f]{1,8})|\+?([0-9]{1,12})(?:[.,]00?)?", text.lower())
        if match and low <= (number := int(match[1], 16) if match[1] else int(match[2])) <= high:
            return number
        raise ValueError(f"must be a whole number from {low} to {high}, in plain digits")

    return parsed(parse)


def _amount(text: str, units: Mapping[str, str], thousands: str) -> float | None:
    match = _NUMBER.fullmatch(text.lower())
    if not match or match[2] not in units:
        return None
    number = match[1].replace(",", ".")
    if re.fullmatch(rf"[1-9]\d{{0,2}}[{thousands}]\d{{3}}", match[1]):
        fraction = f"{Decimal(number).normalize():f}" if number.endswith("0") else f"{number}0"
        raise ValueError(f"{match[1]} is ambiguous. Write {number.replace('.', '')} or {fraction}")
    return float(Decimal(number) * Decimal(units[match[2]]))


def _seconds(text: str, low: float = 0, high: float = YEAR) -> float:
    number = _amount(text, _TIME_UNITS, thousands=",")
    if number is None or not low <= number <= high:
        limits = f"of {low:g} s or more, up to a year" if high == YEAR else f"from {low:g} to {high:g} s"
        raise ValueError(f"must be a time {limits}, written like 5, 0.5, 500ms or 2m")
    return number


def seconds(low: float = 0, high: float = YEAR) -> PlainValidator:
    return parsed(lambda text: _seconds(text, low, high))


def _watts(text: str) -> float:
    number = _amount(text, _POWER_UNITS, thousands=",.")
    if number is None or not 1 <= number <= 1e10:
        raise ValueError("must be a power of 1 W to 10 GW, written like 43000 or 43kW")
    return number


def _ratio(text: str) -> float:
    primary, _, secondary = text.replace(":", "/").partition("/")
    over, under = (_amount(part.strip(), {"": "1", "a": "1"}, ",.") for part in (primary, secondary or "1"))
    if not over or not under or not 0.001 <= over / under <= 1e6:
        raise ValueError("must be from 0.001 to 1000000, written like 40 or 200/5")
    return over / under


def _choice(text: str, choices: Mapping[str, _T]) -> _T:
    if text.lower() not in choices:
        raise ValueError(f"is not a known value. {suggestion(text.lower(), choices)}")
    return choices[text.lower()]


def _flag(text: str) -> bool:
    if text.lower() not in _TRUTH:
        raise ValueError("must be true or false")
    return _TRUTH[text.lower()]


def _line_of_text(text: str) -> str:
    if re.search(r"[\x00-\x1f\x7f-\x9f]", text):
        raise ValueError("holds a line break or a control character. Remove it, or use single quotes")
    return text


def _serial_format(text: str) -> str:
    compact = re.sub(r"[-,/\s]", "", text.upper())
    if not re.fullmatch("8[NEO][12]", compact):
        raise ValueError("must be 8 data bits, parity N, E or O, and 1 or 2 stop bits, such as 8N1 or 8E1")
    return compact


def _host(text: str) -> str:
    try:
        if text.count(":") > 1:
            return str(ipaddress.IPv6Address(text.removeprefix("[").removesuffix("]")))
        if re.fullmatch(r"[\w.-]+", text) and text.encode("idna"):
            return text
    except ValueError:
        pass
    raise ValueError(
        "must be only a name or an address, such as broker.lan. Port, login and TLS have their own settings"
    )


def _url(text: str) -> str:
    match = re.fullmatch(
        r"https?://([\w-]{1,63}(\.[\w-]{1,63})*|\[[\da-f:]+\])(?::(\d{1,5}))?[\w/-]*", text, re.A
    )
    if not match or not 0 < int(match[3] or 80) < 65536:
        raise ValueError("must be an address such as http://supervisor, with no login in it")
    return text.rstrip("/")


def _topic(text: str) -> str:
    topic = text.rstrip("/")
    levels_are_sound = all(topic.split("/")) and not re.search(r"[+#]|^\$", topic)
    if not (levels_are_sound and topic.isprintable() and len(topic) <= 200):
        raise ValueError(
            "must be the start of a topic, such as home/meters: "
            "up to 200 characters, with no +, # or empty level, and no $ or / in front"
        )
    return topic


def _path(text: str) -> Path:
    return absolute_path(_line_of_text(text))


def _file(text: str) -> Path:
    path = _path(text)
    if not os.access(path, os.R_OK) or path.is_dir():
        raise ValueError("names no file that can be read. Check the path and its permissions")
    return path


def _folder(text: str) -> Path:
    path = _path(text)
    if not os.access(path, os.R_OK | os.X_OK) or not path.is_dir():
        raise ValueError("names no folder that can be read. Check the path and its permissions")
    return path


def _model(value: Any, info: ValidationInfo) -> Profile:
    catalogue: Catalogue = info.context or Catalogue()
    return catalogue.find(_exact_text(value).strip())


def _groups(value: Any) -> tuple[tuple[str, float | None], ...]:
    items: list[str] = []
    for item in value if isinstance(value, list) else [value]:
        # YAML reads `live: 2` as a mapping.
        pairs = item.items() if isinstance(item, dict) else [(item or "", None)]
        items += (":".join(_exact_text(part) for part in pair if part is not None) for pair in pairs)
    # A comma before a digit is a decimal comma.
    words = (word.strip(" \t\n[]\"'") for word in re.split(r",(?!\d)", ",".join(items).lower()))
    return tuple(_group(word) for word in words if word)


def _group(word: str) -> tuple[str, float | None]:
    name, colon, time = (part.strip() for part in word.partition(":"))
    name = name.replace("-", "_")
    known = ("default", "all", *GROUP_SECONDS)
    if name not in known:
        raise ValueError(f"there is no group {name[:40]!r}. {suggestion(name, known)}")
    if colon and name not in GROUP_SECONDS:
        raise ValueError(f"{name} takes no seconds. Give them for each group, as in {name},live:2")
    try:
        return name, _seconds(time) if colon else None
    except ValueError as error:
        raise ValueError(f"the interval of {name}: {error}") from None


Text = Annotated[str, parsed(_line_of_text)]
Secret = Annotated[SecretStr, PlainValidator(lambda value: SecretStr(_exact_text(value)))]
Flag = Annotated[bool, parsed(_flag)]
Seconds = Annotated[float, seconds()]
Watts = Annotated[float, parsed(_watts)]
Ratio = Annotated[float, parsed(_ratio)]
Host = Annotated[str, parsed(_host)]
TcpPort = Annotated[int, whole(1, 65535)]
Url = Annotated[str, parsed(_url)]
Topic = Annotated[str, parsed(_topic)]
Directory = Annotated[Path, parsed(_path)]
Folder = Annotated[Path, parsed(_folder)]  # one that exists
File = Annotated[Path, parsed(_file)]
LogLevel = Annotated[str, parsed(lambda text: _choice(text, _LEVELS))]
Model = Annotated[Profile, PlainValidator(_model)]
BusPort = Annotated[Port, parsed(parse_port)]
Address = Annotated[int, whole(0, 255)]
Baud = Annotated[int, whole(300, 1_000_000)]
SerialFormat = Annotated[str, parsed(_serial_format)]
Groups = Annotated[tuple[tuple[str, float | None], ...], PlainValidator(_groups)]
Level = Annotated[Access, parsed(lambda text: _choice(text, {str(level): level for level in Access}))]
Timeout = Annotated[float, seconds(0.001, 60)]
Gap = Annotated[float, seconds(0, 10)]
Registers = Annotated[int, whole(1, 125)]
