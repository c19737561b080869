"""A driver's readings, with the user's corrections made."""

import time
from collections.abc import AsyncGenerator, Set

from bridge.polling.corrections import CONVENTION, Corrections, corrected_profile
from bridge.polling.driver import Batch, Driver
from devices.profile import Profile

_CONVENTION_SECONDS = 300


class CorrectedSource:
    def __init__(self, driver: Driver, corrections: Corrections) -> None:
        self.corrections = self._given = corrections
        self._driver = driver
        self._convention_due = 0.0

    @property
    def profile(self) -> Profile:
        return corrected_profile(self._driver.profile, self._given)

    @property
    def unproven(self) -> Set[str]:
        return self._driver.unproven

    async def read(self, keys: tuple[str, ...]) -> AsyncGenerator[Batch, None]:
        fields = self._driver.profile.fields
        if self._given.reversed and CONVENTION in fields and time.monotonic() >= self._convention_due:
            async for batch in self._driver.read((CONVENTION,)):
                self._note_convention(batch)
                yield Batch(batch.time, {})
        sources = {key: self.corrections.mirror(key) for key in keys}
        if lacking := [key for key, source in sources.items() if source not in fields]:
            yield Batch(time.time(), dict.fromkeys(lacking), answered=False)
        async for batch in self._driver.read(
            tuple(source for source in sources.values() if source and source in fields)
        ):
            self._note_convention(batch)
            corrected = self.corrections.apply(batch.values)
            yield batch._replace(values={key: value for key, value in corrected.items() if key in sources})

    def _note_convention(self, batch: Batch) -> None:
        if CONVENTION in batch.values:
            self._convention_due = time.monotonic() + _CONVENTION_SECONDS
            if batch.values[CONVENTION] is not None:
                self.corrections = self._given.under(batch.values[CONVENTION])
