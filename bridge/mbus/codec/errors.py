"""The one error that the codec raises."""

from enum import StrEnum, auto


class Cause(StrEnum):
    """Stable names: users see them."""

    CUT_SHORT = auto()
    TOO_LONG = auto()
    FRAMING = auto()
    CHECKSUM = auto()
    NOT_A_REPLY = auto()
    UNSUPPORTED = auto()
    ENCRYPTED = auto()
    APPLICATION_ERROR = auto()
    APPLICATION_BUSY = auto()
    BAD_RECORD = auto()
    UNENCODABLE = auto()
    ANOTHER_METER = auto()
    WRONG_TELEGRAM = auto()
    NEW_RECORDS = auto()


class MBusError(Exception):
    """`cause` is for programs; the message is a clause for people, with no capital or full stop."""

    def __init__(self, cause: Cause, message: str) -> None:
        super().__init__(message)
        self.cause = cause

    @property
    def named(self) -> str:
        return f"{self.cause}: {self}"
