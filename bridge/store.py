"""What is remembered in `data_dir`. The format is public: see docs/reliability.md."""

import asyncio
import json
import logging
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO, Annotated, NotRequired

from pydantic import Field, TypeAdapter
from typing_extensions import TypedDict

from bridge.errors import UserError
from bridge.threads import in_thread
from bridge.wakeup import Wakeup

log = logging.getLogger(__name__)

VERSION = 1
_ROUTINE_SECONDS = 900
_GATHER_SECONDS = 0.1
# Urgent saves may come in a burst, as at the first start, but average no more than one in this long.
_URGENT_SECONDS = 300
_URGENT_BURST = 20

# Damage can leave valid JSON, and what got past here would stop the bridge at every start.
_Number = Annotated[int | float, Field(gt=-1e15, lt=1e15)]
_Seconds = Annotated[float, Field(gt=-1e9, lt=1e11)]  # since 1970
_TopicPart = Annotated[str, Field(pattern=r"^[^#+\x00]+$", max_length=1000)]
StoredCounter = tuple[_Number | None, _Number, _Seconds]  # reading, offset, and when it was read

checked_counter: Callable[[object], StoredCounter] = TypeAdapter(StoredCounter).validate_python


class StoredMeter(TypedDict):
    serial: str | None
    counters: dict[str, StoredCounter]
    facts: dict[str, str]
    scaling: NotRequired[str]
    codings: NotRequired[dict[str, str]]  # by counter


class Announced(TypedDict):
    prefix: _TopicPart | None  # of Home Assistant's discovery
    entities: dict[str, str]  # key: platform
    withdrawn: dict[str, str]  # those that Home Assistant may not have seen go
    topics: list[_TopicPart]  # retained, below the meter's


class Stored(TypedDict):
    version: int
    meters: dict[str, StoredMeter]
    announced: dict[str, dict[_TopicPart, Announced]]  # by base topic and meter
    # By meter: the event log's pointer, that event's bytes in hex, and the meter's serial number.
    events: NotRequired[dict[str, tuple[Annotated[int, Field(ge=0, lt=2**32)], str, str | None]]]


class Store:
    """Trouble with the disk is reported and lived with: the bridge goes on publishing."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._file = folder, folder / "state.json"
        self._lock_file = folder / "lock"
        self._lock: IO[bytes] | None = None
        self._may_write = True
        self._failure: str | None = None
        self._urgent = False
        self._wakeup = Wakeup()
        self._writing: asyncio.Task[None] | None = None

    def open(self) -> Stored:
        """Blocks. Raises UserError if another bridge has this folder."""
        self._take_lock()
        try:
            document = json.loads(self._file.read_bytes())
            if document["version"] <= VERSION:
                return TypeAdapter(Stored).validate_python(document)
            self._leave_alone("is from a newer meter2mqtt", "Upgrade again, or move it away")
        except (FileNotFoundError, NotADirectoryError):
            pass
        except OSError as error:
            self._leave_alone(f"cannot be read ({error.strerror})", "Check its owner and permissions")
        except (ValueError, KeyError, TypeError, RecursionError):
            self._set_aside()
        return {"version": VERSION, "meters": {}, "announced": {}}

    def close(self) -> None:
        if self._lock:
            self._lock.close()

    def save_soon(self) -> None:
        self._urgent = True
        self._wakeup.set()

    async def run(self, snapshot: Callable[[], Stored]) -> None:
        allowance, saved_at = float(_URGENT_BURST), time.monotonic()
        while True:
            urgent_from = saved_at + (1 - allowance) * _URGENT_SECONDS
            while time.monotonic() < (due := urgent_from if self._urgent else saved_at + _ROUTINE_SECONDS):
                await self._wakeup.wait(due)
            await asyncio.sleep(_GATHER_SECONDS)
            earned = (time.monotonic() - saved_at) / _URGENT_SECONDS
            allowance, saved_at = min(allowance + earned, _URGENT_BURST) - 1, time.monotonic()
            self._urgent = False
            await self.save(snapshot())

    async def save(self, stored: Stored) -> None:
        if self._writing:
            await asyncio.shield(self._writing)  # a cancelled save's thread may still be at the file
        if self._may_write:
            self._writing = asyncio.create_task(in_thread(lambda: self._write_or_report(stored)))
            await asyncio.shield(self._writing)

    def _write_or_report(self, stored: Stored) -> None:
        try:
            if not (self._lock and self._lock_file.exists()):  # the folder may have come late, or gone
                self._take_lock()
            write_atomically(self._file, _in_pieces(stored))
        except (OSError, UserError) as error:
            cause = getattr(error, "strerror", None) or str(error)
            if cause != self._failure:
                log.error(
                    "Cannot save %s: %s. Free the disk, or set data_dir to a folder that can be written. "
                    "Publishing goes on.",
                    self._file,
                    cause,
                )
            self._failure = cause
        else:
            if self._failure:
                log.info("%s can be saved again.", self._file)
            self._failure = None

    def _take_lock(self) -> None:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            file = self._lock_file.open("ab")
        except OSError:
            return  # the first save says so
        if not _lock_exclusively(file):
            file.close()
            raise UserError(
                f"another meter2mqtt is using {self._folder}. Stop it, or give this one its own data_dir."
            )
        self.close()
        self._lock = file

    def _leave_alone(self, reason: str, fix: str) -> None:
        self._may_write = False
        log.error(
            "%s %s, so it is left untouched and nothing is saved. %s. Counters carry on from the broker's "
            "retained states.",
            self._file,
            reason,
            fix,
        )

    def _set_aside(self) -> None:
        aside = self._file.with_name(f"state.json.damaged-{time.time_ns() // 1_000_000}")
        try:
            self._file.rename(aside)
        except OSError as error:
            self._leave_alone(f"is damaged and cannot be moved ({error.strerror})", "Move it away")
        else:
            log.error(
                "%s is damaged, and was set aside as %s. Counters carry on from the broker's "
                "retained states.",
                self._file,
                aside.name,
            )


def _in_pieces(value: object, depth: int = 3) -> Iterator[bytes]:
    """JSON, a little at a time. All of a large site's at once would cost megabytes, and stall the loop."""
    if not (depth and value and isinstance(value, dict)):
        yield json.dumps(value, separators=(",", ":")).encode()
        return
    for index, (name, member) in enumerate(value.items()):
        yield f"{',' if index else '{'}{json.dumps(name)}:".encode()
        yield from _in_pieces(member, depth - 1)
    yield b"}"


def write_atomically(path: Path, pieces: Iterable[bytes]) -> None:
    """After a crash or a power cut, the file is the new one or the old one."""
    temporary = path.with_name(f"{path.name}.new")
    with temporary.open("wb") as file:
        file.writelines(pieces)
        file.flush()
        os.fsync(file.fileno())
    temporary.replace(path)
    if sys.platform != "win32":
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _lock_exclusively(file: IO[bytes]) -> bool:
    """The system lets go when the process ends, however it ends."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        pass  # a file system with no locks
    return True
