"""A command's payload: the bare value, or {"value": …, "id": …}. No I/O."""

import json
import math
from typing import Any, NamedTuple

from bridge.commands.results import CommandError

MAX_BYTES = 64_000
_LONGEST_ID = 200


class Payload(NamedTuple):
    id: Any
    members: dict[str, Any]  # a bare value is the member `value`


def parse_payload(data: bytes) -> Payload:
    if len(data) > MAX_BYTES:
        raise CommandError("bad_value", "the payload is over 64 kB")
    try:
        text = data.decode("utf-8-sig").strip()
    except UnicodeDecodeError:
        raise CommandError("bad_value", "the payload is not UTF-8 text") from None
    if not text.startswith(("{", "[", '"')):
        return Payload(None, {"value": text})
    try:
        document = json.loads(text, object_pairs_hook=_without_doubles)
    except (ValueError, RecursionError):
        raise CommandError(
            "bad_value", 'the payload is not valid JSON. Send the bare value, or {"value": …, "id": …}'
        ) from None
    if not isinstance(document, dict):
        return Payload(None, {"value": document})
    command_id = document.pop("id", None)
    if not _is_plain(command_id):
        raise CommandError("bad_value", f"id must be a number, or text of at most {_LONGEST_ID} characters")
    return Payload(command_id, document)


def _without_doubles(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        raise ValueError("a member is given twice")
    return members


def _is_plain(command_id: Any) -> bool:
    if isinstance(command_id, float):
        return math.isfinite(command_id)
    return command_id is None or (isinstance(command_id, str | int) and len(str(command_id)) <= _LONGEST_ID)
