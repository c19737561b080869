"""Which Modbus model a meter is, from what its registers show."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace
from enum import IntEnum, auto
from typing import NamedTuple

from bridge.links.ports import Line
from bridge.modbus.codec import Request, read_request
from bridge.scan.results import Find
from devices.codecs import decode
from devices.profile import Field, Profile, Register

# A request's data, or None if the meter does not give it. With True, a silence is worth a second try.
Read = Callable[[Request, bool], Awaitable[bytes | None]]

_VOLTAGES = ("voltage_l1", "voltage", "voltage_l1_l2")
_FREQUENCIES = ("frequency", "frequency_l1")
_HERTZ, _VOLTS, _MOST_VOLTS = (45, 65), (80, 1000), 500_000
_SAMPLES = 4


class Verdict(NamedTuple):
    model: Profile | None = None
    candidates: tuple[str, ...] = ()

    def on(self, find: Find) -> Find:
        if not self.model:
            return replace(find, candidates=self.candidates)
        return replace(find, model=self.model.name, factory=Line(self.model.baud, self.model.serial_format))


class _Fit(IntEnum):
    NONE = auto()
    FAINT = auto()  # one sign, which may be chance
    KIN = auto()  # it has the model's registers and shows the mains there, but is identified otherwise
    POSSIBLE = auto()  # the same, and the model has nothing to be identified by
    LIKELY = auto()  # it has the model's registers, its identification among them, and another sign agrees
    CERTAIN = auto()  # it shows the very values that the profile asks for


async def name_meter(profiles: Sequence[Profile], read: Read) -> Verdict:
    fits = {profile: await _Trial(profile, read).fit() for profile in profiles}
    best = max([_Fit.FAINT, *fits.values()])
    fitting = [it for it, fit in fits.items() if fit >= (_Fit.KIN if best is _Fit.LIKELY else best)]
    if best >= _Fit.LIKELY and len(fitting) == 1:
        return Verdict(fitting[0])
    return Verdict(None, tuple(it.name for it in fitting if fits[it] is best))


class _Trial:
    """One model, held against the meter."""

    def __init__(self, profile: Profile, read: Read) -> None:
        self._profile, self._read = profile, read
        self._rows = {
            key: it.register
            for key, it in profile.fields.items()
            if it.register and it.register.function in (3, 4) and it.published and not it.optional
        }

    async def fit(self) -> _Fit:
        profile = self._profile
        voltages = [profile.fields[key] for key in _VOLTAGES if key in self._rows]
        if voltages and await self._fetch(voltages[0].register, insist=False) is None:
            return _Fit.NONE
        shown = await self._identification()
        is_live = await self._shows_the_mains(voltages)
        # An empty register proves nothing, since some meters answer any read.
        is_filled = any(set(data) not in ({0}, {0xFF}) for data in shown)
        if not (is_live or is_filled):
            return _Fit.NONE
        # One small number can be chance, unless the mains are there too.
        if shown and sum(map(bool, profile.identify.values())) > (not is_live):
            return _Fit.CERTAIN
        if not await self._has_its_rows():
            return _Fit.FAINT if is_live else _Fit.NONE
        if (is_live and is_filled) or (shown and await self._lacks_what_the_model_lacks()):
            return _Fit.LIKELY
        if not is_live:
            return _Fit.FAINT if any(profile.identify.values()) else _Fit.NONE
        return _Fit.POSSIBLE if shown or not profile.identify else _Fit.KIN

    async def _identification(self) -> list[bytes]:
        """What its identifying registers hold. Nothing, unless that is what the profile asks for."""
        shown = {}
        for key in self._profile.identify:
            if (data := await self._fetch(self._profile.fields[key].register)) is None:
                return []
            shown[key] = data
        values = {key: decode(self._profile.fields[key], data) for key, data in shown.items()}
        return list(shown.values()) if self._profile.recognises(values) else []

    async def _shows_the_mains(self, voltages: Sequence[Field]) -> bool:
        volts = 0.0
        for field in voltages:  # wired without a neutral, it has only the last
            volts = volts or await self._number(field)
        frequency = next((self._profile.fields[key] for key in _FREQUENCIES if key in self._rows), None)
        if not frequency:
            return _VOLTS[0] <= volts <= _VOLTS[1]
        return _HERTZ[1] < volts <= _MOST_VOLTS and _HERTZ[0] <= await self._number(frequency) <= _HERTZ[1]

    async def _has_its_rows(self) -> bool:
        """A few from all over the map, of those that no hardware option takes away."""
        groups = self._profile.groups
        rows = [self._rows.get(key) for group in ("live", "energy") for key in groups.get(group, ())]
        usual = sorted(
            (it for it in rows if it and not it.fallback), key=lambda it: (it.function, it.address)
        )
        for register in usual[:: -max(1, len(usual) // _SAMPLES)]:
            if await self._fetch(register) is None:
                return False
        return bool(usual)

    async def _lacks_what_the_model_lacks(self) -> bool:
        """It refuses the last gap before the identification, so its other answers mean something."""
        mark = self._profile.fields[next(iter(self._profile.identify))].register
        assert mark
        registers = (it.register for it in self._profile.fields.values() if it.register)
        taken = {at for it in registers if it.function == mark.function for at in range(it.address, it.end)}
        taken |= {at for function, at in self._profile.spare if function == mark.function}
        evens = reversed(range(0, mark.address, 2))  # some meters refuse any odd start
        gap = next((at for at in evens if taken.isdisjoint((at, at + 1))), None)
        return gap is not None and await self._read(read_request(mark.function, gap, 2), True) is None

    async def _number(self, field: Field) -> float:
        value = (data := await self._fetch(field.register)) and decode(field, data)
        return value if isinstance(value, int | float) else 0

    async def _fetch(self, register: Register | None, insist: bool = True) -> bytes | None:
        if not register or register.function not in (3, 4):
            return None
        return await self._read(read_request(register.function, register.address, register.type.size), insist)
