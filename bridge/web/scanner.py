"""The page's scan: one at a time, and only of a port that the settings name or the host lists."""

import asyncio
import contextlib
import logging
import os
from dataclasses import asdict
from typing import Any, NamedTuple

from bridge.errors import UsageError
from bridge.links.link import Link
from bridge.links.opening import LinkDown
from bridge.links.ports import Port, parse_port
from bridge.polling.bus import Bus
from bridge.scan import Options, Progress, Scan, as_addon_yaml, as_yaml, list_ports
from bridge.threads import in_thread
from bridge.web.site import Site
from devices.catalogue import Catalogue

log = logging.getLogger(__name__)


class Choice(NamedTuple):
    port: Port
    description: str
    bus: Bus | None  # if it is in use


class Scanner:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._job: _Job | None = None

    async def choices(self) -> dict[str, Choice]:
        found = [
            Choice(bus.link.port, f"in use by {', '.join(meter.id for meter in bus.meters)}", bus)
            for bus in self._site.buses
        ]
        in_use = {os.path.realpath(choice.port.target) for choice in found if choice.port.is_local}
        for listed in await in_thread(list_ports):
            if os.path.realpath(listed.device) not in in_use:  # else two masters would share the line
                found.append(Choice(parse_port(listed.name), listed.description, None))
        return {str(choice.port): choice for choice in found}

    async def start(self, port: str, options: Options) -> None:
        """Raises UsageError."""
        choice = (await self.choices()).get(port)
        if not choice:
            raise UsageError("Only a port that the settings name, or that this host lists, can be scanned.")
        profiles = await in_thread(Catalogue(self._site.settings.profiles_dir).profiles)
        if self._job and not self._job.task.done():
            raise UsageError("A scan is running. Stop it, or let it end.")
        link = choice.bus.link if choice.bus else Link(choice.port)
        scan = Scan(link, options, profiles=profiles, bus=choice.bus)
        self._job = _Job(choice.port, scan, own_link=None if choice.bus else link)

    async def stop(self) -> None:
        if self._job:
            self._job.task.cancel()
            await asyncio.wait([self._job.task])

    def document(self) -> dict[str, Any] | None:
        """The scan under way, or the last one."""
        if not (job := self._job):
            return None
        scan, is_running = job.scan, not job.task.done()
        return {
            "port": str(job.port),
            "is_running": is_running,
            "was_stopped": job.task.cancelled(),
            "progress": asdict(job.progress),
            "problem": job.problem,
            "finds": list(map(str, scan.finds)),
            "already_set": scan.already_set,
            "remarks": [] if is_running or job.problem else scan.remarks(),
            "settings": self._to_paste(job) if scan.finds else "",
        }

    def _to_paste(self, job: "_Job") -> str:
        write = as_addon_yaml if self._site.is_addon else as_yaml
        return write(job.port, job.scan.finds, self._site.settings.meters)


class _Job:
    def __init__(self, port: Port, scan: Scan, own_link: Link | None) -> None:
        self.port, self.scan = port, scan
        self.progress = Progress("Starting", 0, 0)
        self.problem: str | None = None
        self.task = asyncio.create_task(self._run(own_link))

    async def _run(self, own_link: Link | None) -> None:
        try:
            async with contextlib.aclosing(self.scan.run()) as events:
                async for event in events:
                    if isinstance(event, Progress):
                        self.progress = event
        except LinkDown as down:
            self.problem = str(down)
        except Exception:
            log.exception("A bug stopped the scan of %s. Please report this.", self.port)
            self.problem = "An internal error stopped the scan: see the log."
        finally:
            if own_link:
                await own_link.close()
