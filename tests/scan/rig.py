"""Runs a scan in the test's own process, and makes the meters that it should find."""

import json
from contextlib import aclosing

from bridge.links.link import Link
from bridge.links.ports import parse_port
from bridge.scan import Find, Scan, parse_options
from devices.catalogue import all_profiles
from tests.support.line import FakeMeter
from tests.support.process import cli

SACI, CIRCUTOR, IPD, COUNTIS = "saci_tcidl3", "circutor_line_cvm_d32", "ipd3100c", "socomec_countis_e45"
GENERIC = "mbus_generic"
FACTORY = {
    SACI: (1, 9600, "8N1"),
    CIRCUTOR: (1, 19200, "8N1"),
    IPD: (100, 9600, "8E1"),
    COUNTIS: (0, 2400, "8E1"),
}


def on_mains(model, address=None):
    meter = FakeMeter(model, address)
    meter.set("voltage_l1", 230.5)
    meter.set("frequency", 50)
    return meter


async def scan(port, until=None, models=(*FACTORY, GENERIC), **options):
    """To the end, or until there are that many finds. Each of the `models` takes time; None is all."""
    profiles = [it for it in all_profiles() if models is None or it.name in models]
    link = Link(parse_port(str(port)))
    scanning = Scan(link, parse_options(**options), profiles=profiles)
    try:
        async with aclosing(scanning.run()) as events:
            async for event in events:
                if isinstance(event, Find) and len(scanning.finds) == until:
                    break
    finally:
        await link.close()
    return scanning


def found(scanning):
    return {find.secondary_address or find.address: find.model for find in scanning.finds}


def checked(text, folder):
    """The meters that `check` sees in these settings."""
    (folder / "found.yaml").write_text(text)
    done = cli("check", "--json", "--config", folder / "found.yaml")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["meters"]
