"""How `health` learns that the bridge is alive: a Unix socket that tells when the event loop last turned.

A socket wears out no SD card and dies with its process. A thread serves it, so that a stuck loop is told
from a busy one, and a hung disk holds up neither the loop nor the exit.
"""

import contextlib
import errno
import os
import select
import socket
import sys
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

from bridge.errors import UserError

SOCKET_NAME = "health.sock"
STUCK_SECONDS = 30
ANSWER_SECONDS = 3
RECHECK_SECONDS = 5.0
_SECONDS_TO_TIDY = 0.3


def check_health(data_dir: Path) -> None:
    """Raises UserError unless the bridge that uses `data_dir` is alive and its loop turns."""
    problem = f"no bridge is running with the data_dir {data_dir}. Give `health` the same settings as `run`."
    for address in _addresses(data_dir):
        try:
            with _connect(address) as connection:
                still = float(connection.recv(64))
        except (TimeoutError, BlockingIOError):
            raise UserError("the bridge does not answer: it is stopped or stuck. Restart it.") from None
        except PermissionError:
            problem = f"this user may not look into {data_dir}. Run `health` as the bridge's user."
        except (OSError, ValueError):
            pass
        else:
            if still > STUCK_SECONDS:
                raise UserError(f"the bridge has been stuck for {still:.0f} s. Restart it, and report this.")
            return
    raise UserError(problem)


class Heartbeat:
    """Answers `health` while it is entered. The event loop calls `beat` every few seconds."""

    def __init__(self, data_dir: Path, warn: Callable[[str], None]) -> None:
        self._data_dir, self._warn = data_dir, warn
        self._listener: socket.socket | None = None
        self._file: tuple[int, int] | None = None  # the socket's identity, if it is in `data_dir`
        self._has_warned = False
        self._thread = threading.Thread(target=self._serve, name="health", daemon=True)
        self._stop, self._stopped = socket.socketpair()
        self.beat()

    def beat(self) -> None:
        self._last_beat = time.monotonic()

    def __enter__(self) -> "Heartbeat":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.close()
        self._thread.join(_SECONDS_TO_TIDY)

    def _serve(self) -> None:
        with self._stopped:
            while True:
                if self._file and not self._has_file():
                    self._release()
                if not self._listener:
                    self._claim()
                # select() cannot take the high descriptors of a bridge with a thousand gateways.
                watch = select.poll()
                for watched in filter(None, (self._stopped, self._listener)):
                    watch.register(watched, select.POLLIN)
                ready = dict(watch.poll(RECHECK_SECONDS * 1000))
                if self._stopped.fileno() in ready:
                    break
                if ready:
                    self._answer()
        self._release()

    def _answer(self) -> None:
        assert self._listener
        try:
            with self._listener.accept()[0] as connection:
                connection.send(b"%.1f\n" % (time.monotonic() - self._last_beat))
        except OSError as error:
            if error.errno in (errno.EMFILE, errno.ENFILE):
                time.sleep(1)  # the caller is still queued, so this would spin

    def _claim(self) -> None:
        """Takes the first address that works, and none while another bridge listens."""
        with contextlib.suppress(OSError):
            self._data_dir.mkdir(parents=True, exist_ok=True)
        if any(map(_is_served, _addresses(self._data_dir))):
            return
        for address in _addresses(self._data_dir):
            try:
                self._listen(address)
            except OSError as error:
                cause = error.strerror or error
            else:
                return
        if not self._has_warned:
            self._has_warned = True
            self._warn(f"`health` will fail: no socket can be made in {self._data_dir} ({cause}).")

    def _listen(self, address: str) -> None:
        file = None if address.startswith("\0") else Path(address)
        if file and file.is_socket():
            file.unlink()  # left by a bridge that was killed
        with contextlib.ExitStack() as on_failure:
            listener = on_failure.enter_context(socket.socket(socket.AF_UNIX))
            listener.bind(address)
            listener.listen()
            listener.setblocking(False)
            if file:
                file.chmod(0o666)  # a container's health check runs as another user
                self._file = _identity(file)
            on_failure.pop_all()
        self._listener = listener

    def _has_file(self) -> bool:
        return self._file is not None and self._file == _identity(self._data_dir / SOCKET_NAME)

    def _release(self) -> None:
        if self._has_file():
            with contextlib.suppress(OSError):
                (self._data_dir / SOCKET_NAME).unlink()
        if self._listener:
            self._listener.close()
        self._listener = self._file = None


def _addresses(data_dir: Path) -> Iterator[str]:
    yield str(data_dir / SOCKET_NAME)
    if sys.platform == "linux":
        # Abstract names, for a folder that is read-only, takes no sockets, has too long a path, or is absent.
        # Containers on the host's network share these names and the path /data, so identity comes first.
        if folder := _identity(data_dir):
            yield f"\0meter2mqtt/{folder[0]}/{folder[1]}"
        yield f"\0meter2mqtt/{zlib.crc32(os.fsencode(os.path.realpath(data_dir)))}"


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


@contextlib.contextmanager
def _connect(address: str) -> Iterator[socket.socket]:
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(ANSWER_SECONDS)
        connection.connect(address)
        yield connection


def _is_served(address: str) -> bool:
    try:
        with _connect(address):
            return True
    except OSError as error:
        return isinstance(error, TimeoutError | BlockingIOError)  # a stopped bridge's queue is full
