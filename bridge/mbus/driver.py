"""What every M-Bus meter has in common, as the scheduler sees it."""

from collections.abc import Set

from bridge.mbus.codec import Reply
from bridge.mbus.codec.addressing import LAST_PRIMARY
from bridge.mbus.master import MBusMaster, Station
from bridge.polling.driver import Contact
from bridge.settings import MeterSettings
from devices.profile import Value
from devices.telegrams import Source


class MBusDriver:
    def __init__(self, settings: MeterSettings, master: MBusMaster) -> None:
        assert settings.profile.layout
        self.profile, self._layout = settings.profile, settings.profile.layout
        self.unproven: Set[str] = frozenset(key for key, it in self.profile.fields.items() if it.optional)
        self.refused: Set[str] = frozenset()
        contact = Contact(settings.address, settings.line, settings.secondary_address)
        self._master, self._station = master, Station(contact, settings.timeout, settings.gap or 0)
        self.traffic = self._station.traffic
        self._troubles: dict[str, str] = {}  # by what they concern

    @property
    def contact(self) -> Contact:
        return self._station.contact

    @contact.setter
    def contact(self, contact: Contact) -> None:
        self._station.contact, self._station.in_step = contact, False

    @property
    def problem(self) -> str | None:
        return " ".join(f"{subject} ({why})." for subject, why in self._troubles.items()) or None

    async def _greet(self) -> Reply:
        """The first frame of whichever meter is there now. Until the next greeting, no other id is taken."""
        await self._master.reset(self._station, tries=1)
        self._station.ids.clear()
        self._troubles.clear()
        return await self._master.request(self._station)

    def _of_any_reply(self, reply: Reply) -> dict[str, Value]:
        values: dict[Source, Value] = {
            "id": reply.header.id,
            "address": reply.address if reply.address <= LAST_PRIMARY else None,
            # A gateway's rate is only assumed.
            "baud": str(self.contact.line.baud) if self._master.link.is_local else None,
            "status": ", ".join(reply.header.status_flags) or "ok",
        }
        return {key: values[source] for key, source in self._layout.sources.items() if source in values}
