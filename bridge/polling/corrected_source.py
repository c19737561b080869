"""A driver's readings, with the user's corrections made."""

import time
from collections.abc import AsyncGenerator, Set

from bridge.polling.corrections import Corrections, corrected_profile, fitted
from bridge.polling.driver import Batch, Driver
from devices.profile import Condition, Profile, Value

_CONVENTION_SECONDS = 300


class CorrectedSource:
    def __init__(self, driver: Driver, corrections: Corrections) -> None:
        self._given = corrections
        self._driver = driver
        sign = driver.profile.factor_follows_power
        self._convention_key = sign.key if corrections.reversed and isinstance(sign, Condition) else None
        self._convention: Value = None
        self._convention_due = 0.0

    @property
    def corrections(self) -> Corrections:
        return fitted(self._given, self._driver.profile, self._convention)

    @property
    def profile(self) -> Profile:
        return corrected_profile(self._driver.profile, self.corrections)

    @property
    def unproven(self) -> Set[str]:
        """A key is there once it or its mirror image has answered."""
        unproven, mirror, fields = self._driver.unproven, self.corrections.mirror, self._driver.profile.fields
        if not (unproven and self._given.reversed):
            return unproven
        return frozenset(key for key in unproven if mirror(key) in unproven or mirror(key) not in fields)

    async def read(self, keys: tuple[str, ...]) -> AsyncGenerator[Batch, None]:
        fields = self._driver.profile.fields
        if self._convention_key and time.monotonic() >= self._convention_due:
            async for batch in self._driver.read((self._convention_key,)):
                self._note_convention(batch)
                yield Batch(batch.time, {})
        corrections = self.corrections
        sources = {key: corrections.mirror(key) for key in keys}
        if lacking := [key for key, source in sources.items() if source not in fields]:
            yield Batch(time.time(), dict.fromkeys(lacking), answered=False)
        async for batch in self._driver.read(
            tuple(source for source in sources.values() if source and source in fields)
        ):
            self._note_convention(batch)
            corrected = corrections.apply(batch.values)
            yield batch._replace(values={key: value for key, value in corrected.items() if key in sources})

    def _note_convention(self, batch: Batch) -> None:
        if self._convention_key and (shown := batch.values.get(self._convention_key)) is not None:
            self._convention, self._convention_due = shown, time.monotonic() + _CONVENTION_SECONDS
