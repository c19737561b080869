"""The JSON that scripts and the page are given. No I/O."""

import time
from itertools import takewhile
from typing import Any

from bridge import __version__
from bridge.polling.bus import Bus
from bridge.web.site import Site
from bridge.web.watch import CHART_SECONDS, Watch
from devices.memory import memory_of
from devices.profile import Field, Profile
from devices.vocabulary import Access, meaning_of
from discovery.topics import Topics

Document = dict[str, Any]

_HEADLINES = ("active_energy_import", "active_energy_export", "active_energy", "tariff")
_MOST_HEADLINES = 3
_BY_PHASE = ("voltage", "current", "active_power")


def meters(site: Site) -> Document:
    return {
        name: {
            "name": watch.meter.settings.name,
            "model": watch.meter.driver.profile.name,
            "status": "online" if watch.meter.online else "offline",
            "health": site.health_of(name),
            "values": watch.values(),
        }
        for name, watch in site.watches.items()
    }


def buses(site: Site) -> list[Document]:
    return [_bus(bus) for bus in site.buses]


def live(site: Site, since: int, opened: str) -> Document:
    """What the page asks for each second. Only the meter that it has opened comes with all its values."""
    now = int(time.monotonic())
    since = max(since, now - CHART_SECONDS)
    return {
        "version": __version__,
        "run": site.run,
        "is_addon": site.is_addon,
        "now": now,
        "chart_seconds": CHART_SECONDS,
        "broker_problem": site.broker_problem(),
        "buses": buses(site),
        "meters": [
            _glance(watch, since) | (_in_full(watch) if name == opened else {})
            for name, watch in site.watches.items()
        ],
    }


def catalogue(site: Site, watch: Watch) -> Document:
    """What a meter has and can do. It holds for as long as the meter's revision."""
    meter, topics = watch.meter, Topics(site.settings.mqtt.base_topic)
    writable = [
        field
        for field in meter.driver.profile.fields.values()
        if field.access and field.group != "internal" and field.key not in meter.driver.unproven
    ]
    above = [field.access for field in writable if field.access and field.access > meter.settings.access]
    return {
        "keys": [
            _named(watch, field) | {"group": field.group, "topic": topics.state(meter.id, field.group)}
            for field in watch.fields()
        ],
        "commands": [
            _command(watch, field)
            for field in writable
            if field.access and field.access <= meter.settings.access
        ],
        "logs": site.desk.logs(meter.id),
        "schedules": [
            {"key": key, "name": meaning_of(key).name, "is_writable": it.access <= meter.settings.access}
            for key, it in memory_of(meter.driver.profile).documents.items()
        ],
        "access": str(meter.settings.access),
        "next_access": str(min(above)) if above else None,
    }


def _bus(bus: Bus) -> Document:
    traffic = [meter.driver.traffic for meter in bus.meters]
    return {
        "port": str(bus.link.port),
        "line": str(bus.meters[0].driver.contact.line),
        "meters": [meter.id for meter in bus.meters],
        "problem": bus.problem,
        "load": 0 if bus.problem else bus.load,
        "requests": sum(each.requests for each in traffic),
        "timeouts": sum(each.timeouts for each in traffic),
        "bad_frames": sum(each.bad_frames for each in traffic),
    }


def _glance(watch: Watch, since: int) -> Document:
    meter, profile = watch.meter, watch.meter.driver.profile
    fields = {field.key: field for field in watch.fields()}

    def reading(key: str) -> Document | None:
        field = fields.get(key)
        return _named(watch, field) | {"value": watch.value(field)} if field else None

    headlines = [key for key in _HEADLINES if key in fields] or list(fields)
    phases = {f"L{n}": [reading(f"{quantity}_l{n}") for quantity in _BY_PHASE] for n in (1, 2, 3)}
    phases = {name: row for name, row in phases.items() if any(row)}
    if not phases and "voltage" in fields:
        phases = {"L": [reading(key) for key in _BY_PHASE]}
    return {
        "id": meter.id,
        "name": meter.settings.name,
        "model": _make_and_model(profile),
        "contact": str(meter.driver.contact),
        "status": watch.standing,
        "problem": meter.problem or meter.driver.problem,
        "withheld": sorted(meter.readings.guard.withheld),
        "revision": watch.revision,
        "power": reading("active_power"),
        "chart": list(takewhile(lambda point: point[0] >= since, reversed(watch.chart)))[::-1],
        "phases": phases,
        "headlines": [reading(key) for key in headlines[:_MOST_HEADLINES]],
    }


def _make_and_model(profile: Profile) -> str:
    make, model = profile.manufacturer, profile.model
    return model if model.startswith(make) else f"{make} {model}"


def _in_full(watch: Watch) -> Document:
    ages = {group: max(0, round(time.time() - state.time)) for group, state in watch.states.items()}
    return {"values": watch.values(), "ages": ages}


def _named(watch: Watch, field: Field) -> Document:
    meaning = field.meaning
    return {"key": field.key, "name": meaning.name, "unit": watch.unit(field), "decimals": meaning.decimals}


def _command(watch: Watch, field: Field) -> Document:
    return _named(watch, field) | {
        "form": field.form.value,
        "access": str(field.access),
        "options": list(field.labels.values()) if field.labels else None,
        "allowed": field.allowed and field.allowed.text,
        "is_secret": field.group == "secret",
        "is_drastic": field.access is Access.FULL,
    }
