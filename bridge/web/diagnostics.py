"""A file for a bug report, with no secret in it."""

import platform
import time

from bridge import __version__, clocks
from bridge.settings.effective import MASK, effective_settings
from bridge.threads import in_thread
from bridge.web import documents
from bridge.web.site import Site


async def diagnostics(site: Site) -> documents.Document:
    settings = await in_thread(lambda: effective_settings(site.settings))  # it lists the zones on the disk
    for name in ("username", "client_id"):  # some brokers take a token in these
        settings["mqtt"][name] = settings["mqtt"][name] and MASK
    return {
        "version": __version__,
        "python": platform.python_version(),
        "system": f"{platform.system()} {platform.release()} {platform.machine()}",
        "time": clocks.iso(time.time(), site.settings.zone),
        "broker_problem": site.broker_problem(),
        "settings": settings,
        "buses": documents.buses(site),
        "meters": documents.meters(site),
    }
