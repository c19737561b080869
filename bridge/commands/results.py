"""How a command ends."""

from dataclasses import dataclass
from typing import Any, Literal

Code = Literal[
    "unknown_key",
    "bad_value",
    "not_allowed",
    "retained",
    "offline",
    "busy",
    "refused",
    "mismatch",
    "unconfirmed",
]
_AFTER_A_WRITE = ("refused", "mismatch", "unconfirmed")


class CommandError(Exception):
    """`detail` never repeats the value that was given, which may be a password under a misspelt key."""

    def __init__(self, code: Code, detail: str, count: int | None = None) -> None:
        super().__init__(detail)
        self.code, self.detail = code, detail
        self.count = count  # of the records that a download gave before it broke off


@dataclass(frozen=True)
class Outcome:
    value: Any = None  # what was read back
    detail: str | None = None
    error: Code | None = None

    @property
    def reached_meter(self) -> bool:
        return self.error is None or self.error in _AFTER_A_WRITE

    @staticmethod
    def of(failure: CommandError) -> "Outcome":
        return Outcome(failure.count, failure.detail, failure.code)


def result_document(time: str, key: str, command_id: Any, outcome: Outcome) -> dict[str, Any]:
    document = {"time": time, "key": key, "id": command_id, "ok": outcome.error is None}
    if outcome.error:
        document["error"] = outcome.error
    if not outcome.error or outcome.value is not None:
        document["value"] = outcome.value
    return document | ({"detail": outcome.detail} if outcome.detail else {})
