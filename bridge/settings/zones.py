"""Time zones: the one the user names, and the host's."""

import io
import logging
import struct
import warnings
from datetime import UTC, tzinfo
from typing import Annotated
from zoneinfo import ZoneInfo, available_timezones

from bridge.settings.mistakes import closest
from bridge.settings.values import parsed

_log = logging.getLogger(__name__)


def _named(name: str) -> ZoneInfo | None:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError, ImportError, TypeError):
        return None


def _zone(text: str) -> tzinfo:
    if zone := _named(text):
        return zone
    names = {name.lower(): name for name in sorted(available_timezones())}
    wanted = text.lower().replace(" ", "_")
    if wanted in names:
        return ZoneInfo(names[wanted])
    if any(character.isdigit() for character in wanted):
        # The nearest name to UTC+1 is Etc/GMT+1, which is an hour *behind* UTC.
        raise ValueError("must name a place, such as Europe/Madrid: an offset knows no daylight saving")
    names |= {folded.rpartition("/")[2]: name for folded, name in names.items()}
    close = closest(wanted, names)
    hint = f"Did you mean {names[close]}?" if close else "Give a name such as Europe/Madrid."
    raise ValueError(f"is not a known time zone. {hint}")


Zone = Annotated[tzinfo, parsed(_zone)]


def _from_rule(rule: str) -> ZoneInfo | None:
    """A POSIX rule such as CET-1CEST,M3.5.0,M10.5.0/3, which zoneinfo reads only at a zone file's end."""
    empty = b"TZif2" + bytes(15) + struct.pack(">6l", 0, 0, 0, 0, 1, 1) + bytes(7)
    try:
        return ZoneInfo.from_file(io.BytesIO(empty * 2 + f"\n{rule}\n".encode()))
    except ValueError:
        return None


def host_zone(tz: str) -> tzinfo:
    """The zone that `tz`, the value of TZ, stands for, or else the system's."""
    tz = tz.strip().removeprefix(":")
    if tz and (zone := _named(tz) or _from_rule(tz)):
        return zone
    import tzlocal

    try:
        with warnings.catch_warnings(action="ignore"):
            return tzlocal.get_localzone()
    except Exception:  # it raises many kinds, for the many ways in which a host can be set up badly
        _log.warning("The host's time zone cannot be told, so UTC is used. Set timezone, or correct TZ.")
        return UTC
