"""The image's entry point: `meter2mqtt`, after giving up root.

The add-on stays root, because its options, its certificates and its devices are root's.
With `--user` there is nothing to give up.
"""

import contextlib
import os
import re
import signal
import stat
import sys
from pathlib import Path

IMAGE_USER = 10001  # and its group, as in the Dockerfile
OUR_FILES = ("state.json", "state.json.new", "lock")


def choose_user(data_dir: Path) -> tuple[int, int]:
    """A folder that is somebody's stays theirs. Docker makes a missing bind mount root's."""
    try:
        data_dir.mkdir(parents=True, exist_ok=True)
        folder = data_dir.stat()
    except OSError:
        return IMAGE_USER, IMAGE_USER  # the bridge says that it cannot save
    user, group = (folder.st_uid, folder.st_gid or IMAGE_USER) if folder.st_uid else (IMAGE_USER, IMAGE_USER)
    for path in (data_dir, *(data_dir / name for name in OUR_FILES)):
        with contextlib.suppress(OSError):
            if path.lstat().st_uid != user:
                os.lchown(path, user, group)
    return user, group


def serial_groups() -> set[int]:
    """The groups of the serial devices given to the container. Their numbers differ from host to host."""
    groups = set()
    with contextlib.suppress(OSError):
        majors = set(map(int, re.findall(r"(?m)^ *(\d+) (?:tty\w|pts)", Path("/proc/devices").read_text())))
        for path in Path("/dev").rglob("*"):
            with contextlib.suppress(OSError):
                device = path.lstat()
                is_serial = stat.S_ISCHR(device.st_mode) and os.major(device.st_rdev) in majors
                if is_serial and device.st_mode & 0o066 == 0o060:  # only through its group
                    groups.add(device.st_gid)
    return groups


def give_up_root() -> None:
    data_dir = Path(os.environ.get("METER2MQTT_DATA_DIR") or "/data")
    user, group = choose_user(data_dir)
    try:
        # Root's own group counts only where a serial device is in it.
        os.setgroups(sorted(set(os.getgroups()) - {0} | serial_groups()))
        os.setgid(group)
        os.setuid(user)
    except OSError as error:
        sys.exit(
            f"meter2mqtt: cannot give up root ({error.strerror}). Start the container with "
            f"--user {user}:{group}, or leave it the capabilities SETUID and SETGID."
        )
    os.environ["HOME"] = str(data_dir)


def main() -> int:
    # Process 1 ignores a signal that it has no handler for, and the bridge sets its own only once loaded.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    if os.getuid() == 0 and not os.environ.get("SUPERVISOR_TOKEN", "").strip():
        give_up_root()
    from bridge import cli

    return cli.main()


if __name__ == "__main__":
    sys.exit(main())
