"""Checks on the ports that the bridge itself listens on."""

import ipaddress
from collections.abc import Mapping

from bridge.settings.given import Given
from bridge.settings.schema import IngressWebSettings, MeterSettings, Settings, WebSettings


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def resolve_web(web: WebSettings, given: Given, in_addon: bool) -> WebSettings:
    if in_addon:
        return IngressWebSettings.model_construct(set(), **vars(web))
    if web.port and not web.password and not is_loopback(web.host):
        given.report(("web", "host"), "opens the page to the network, so it needs web.password. Set one")
    return web


def check_proxy(settings: Settings, meters: Mapping[str, MeterSettings], given: Given) -> None:
    if settings.proxy.port and settings.proxy.port == settings.web.port:
        given.report(("proxy", "port"), "is also web.port. Give each its own")
    owners: dict[int | None, str] = {}
    for name, meter in meters.items():
        key = "meters", name, "proxy_unit"
        if meter.profile.protocol != "modbus":
            if key in given.origins:
                given.report(key, "has no effect: the proxy serves only Modbus meters. Remove it")
        elif settings.proxy.port and (owner := owners.setdefault(meter.unit_in_proxy, name)) != name:
            given.report(
                key, f"unit {meter.unit_in_proxy} of the proxy is taken by {owner}. Give each its own"
            )
