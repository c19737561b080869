"""The names of the topics, in one place for the bridge and for what it tells Home Assistant."""

import re
from dataclasses import dataclass

BRIDGE = "bridge"  # in the place of a meter's id


@dataclass(frozen=True, slots=True)
class Topics:
    base: str
    discovery_prefix: str = "homeassistant"

    @property
    def installation(self) -> str:
        """The base topic as it appears in ids."""
        return re.sub(r"[^A-Za-z0-9_-]", "_", self.base)

    @property
    def bridge_status(self) -> str:
        return self.of(BRIDGE, "status")

    @property
    def home_assistant_status(self) -> str:
        return f"{self.discovery_prefix}/status"

    def of(self, meter: str, *parts: str) -> str:
        """A meter's topic, such as `of("main", "state", "live")`."""
        return "/".join((self.base, meter, *parts))

    def state(self, meter: str, group: str) -> str:
        """Where the keys of a group are published."""
        return self.of(meter, "info") if group == "info" else self.of(meter, "state", group)

    def config(self, meter: str) -> str:
        """Where a meter, or `bridge`, is announced."""
        return f"{self.discovery_prefix}/device/{self.installation}_{meter}/config"
