"""The running bridge, as the routes see it."""

import secrets
from collections.abc import Callable, Sequence
from typing import Any

from bridge.commands.desk import Desk
from bridge.polling.bus import Bus
from bridge.settings.schema import IngressWebSettings, Settings
from bridge.web.watch import Watch


class Site:
    def __init__(
        self,
        settings: Settings,
        buses: Sequence[Bus],
        desk: Desk,
        health_of: Callable[[str], dict[str, Any]],
        broker_problem: Callable[[], str | None],
    ) -> None:
        self.settings, self.buses, self.desk = settings, buses, desk
        self.health_of, self.broker_problem = health_of, broker_problem
        meters = {meter.id: meter for bus in buses for meter in bus.meters}
        self.watches = {name: Watch(meters[name]) for name in settings.meters}
        self.is_addon = isinstance(settings.web, IngressWebSettings)
        self.run = secrets.token_hex(4)  # tells an open page that the bridge was restarted
