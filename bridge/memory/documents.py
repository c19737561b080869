"""Reads a document, such as a tariff schedule, or writes what differs and reads it all back."""

import asyncio
from collections.abc import Mapping
from typing import Any

from bridge.commands.results import Code, CommandError, Outcome
from bridge.memory.registers import FAILURES, GapRegisters
from bridge.polling.driver import CannotWrite, Refused
from devices.memory import Document

_SETTLE_SECONDS = 1.0  # a meter may take a moment to apply a write


class Transfer:
    def __init__(self, registers: GapRegisters, name: str, document: Document) -> None:
        self._registers, self._name, self._document = registers, name, document
        self._sent = self._planned = 0

    async def run(self, wanted: Mapping[str, Any] | None = None) -> Outcome:
        """The value is what the meter holds in the end. Raises CommandError."""
        document = self._document
        try:
            image = await document.read(self._registers)
            if wanted and (writes := document.writes(wanted, image)):
                await self._send(writes)
                image = await document.read(self._registers)
                if document.writes(wanted, image):
                    await asyncio.sleep(_SETTLE_SECONDS)
                    image = await document.read(self._registers)
        except FAILURES as failure:
            raise self.broken_off(*self._registers.explain(failure)) from None
        if wanted and (left := document.writes(wanted, image)):
            raise CommandError(
                "mismatch",
                f"{self._name} reads back otherwise, first at register {left[0][0]}, so it may be partly "
                "written. Sending it again mends it, unless the meter will not take it",
            )
        return Outcome(document.shown(image))

    def broken_off(self, code: Code, why: str) -> CommandError:
        if not self._sent:
            return CommandError(code, f"{self._name} is unchanged. {why}")
        return CommandError(
            "refused" if code == "refused" else "unconfirmed",
            f"{self._name} may be partly written: {self._sent} of {self._planned} writes were sent, and not "
            f"read back. Sending it again mends it. {why}",
        )

    async def _send(self, writes: list[tuple[int, bytes]]) -> None:
        self._planned = len(writes)
        for address, data in writes:
            self._sent += 1  # before it goes, since the bridge may be stopped while it is under way
            try:
                await self._registers.write(address, data)
            except (CannotWrite, Refused):
                self._sent -= 1
                raise
