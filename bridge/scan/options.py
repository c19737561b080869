"""What narrows a scan, from the user's own words."""

import re
from dataclasses import dataclass
from typing import Any

from pydantic import TypeAdapter, ValidationError

from bridge.errors import UsageError
from bridge.scan.results import PROTOCOLS
from bridge.settings.values import Baud, SerialFormat


@dataclass(frozen=True, slots=True)
class Options:
    """None is any."""

    protocol: str | None = None
    addresses: tuple[int, ...] | None = None
    baud: int | None = None
    format: str | None = None


def parse_options(
    protocol: str | None = None,
    addresses: str | None = None,
    baud: str | None = None,
    format: str | None = None,
) -> Options:
    """Raises UsageError."""
    name = (protocol or "").strip().lower().replace("-", "") or None
    if name and name not in PROTOCOLS:
        raise UsageError(f"the protocol must be {' or '.join(PROTOCOLS)}.")
    return Options(
        name,
        _addresses(addresses) if addresses else None,
        _like_a_setting(Baud, baud, "baud rate"),
        _like_a_setting(SerialFormat, format, "format"),
    )


def _addresses(text: str) -> tuple[int, ...]:
    found: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r" *([0-9]{1,3})(?: *- *([0-9]{1,3}))? *", part)
        if not match or not int(match[1]) <= (last := int(match[2] or match[1])) <= 255:
            raise UsageError("the addresses must be numbers up to 255, or rising ranges, as in 1-20,100.")
        found += range(int(match[1]), last + 1)
    return tuple(dict.fromkeys(found))


def _like_a_setting(kind: Any, text: str | None, what: str) -> Any:
    try:
        return TypeAdapter(kind).validate_python(text) if text else None
    except ValidationError as error:
        raise UsageError(f"the {what} {error.errors()[0]['msg'].removeprefix('Value error, ')}.") from None
