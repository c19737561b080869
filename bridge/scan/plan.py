"""What a scan tries, and in which order. No I/O."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum, auto

from bridge.errors import UsageError
from bridge.links.ports import Line, Port, PortKind
from bridge.mbus.codec.addressing import ANY_ID, EVERY_METER, LAST_PRIMARY, SELECTED
from bridge.modbus.codec import Request, read_request
from bridge.modbus.planner import probes
from bridge.polling.driver import Contact
from bridge.scan.options import Options
from bridge.scan.results import PROTOCOLS
from devices.profile import Profile

_ADDRESSES = {"modbus": range(1, 248), "mbus": range(LAST_PRIMARY + 1)}
_GATEWAY_ITSELF = 255
_LOW_ADDRESSES = {"modbus": (*range(1, 11), 247), "mbus": (0, 1, 2)}
_FEW_ADDRESSES = 5
# The likeliest first.
_BAUDS = {
    "modbus": (9600, 19200, 38400, 4800, 2400, 115200, 57600, 1200),
    "mbus": (2400, 9600, 300, 4800, 1200, 600, 19200, 38400),
}
_FORMATS = {"modbus": ("8N1", "8E1", "8N2", "8O1"), "mbus": ("8E1",)}
_USUAL_BAUDS, _USUAL_FORMATS = {"modbus": 3, "mbus": 1}, 2
# A meter that lacks these registers should say so, which shows it just as well.
_ANY_REGISTERS = read_request(3, 0, 2)


class Stage(IntEnum):
    FACTORY = auto()
    FACTORY_AGAIN = auto()  # with each model's own registers, since some ignore a read of any others
    LIKELY = auto()
    LIVE_LINE = auto()
    RARE_LINE = auto()
    REST = auto()
    REST_ON_RARE_LINE = auto()


# One selection reaches every M-Bus meter, so it goes before a line's sweep.
_SELECTING = {
    Stage.LIVE_LINE: Stage.LIKELY,
    Stage.REST: Stage.LIKELY,
    Stage.REST_ON_RARE_LINE: Stage.RARE_LINE,
}


@dataclass(frozen=True, slots=True)
class Try:
    protocol: str
    contact: Contact  # on M-Bus, F in its secondary address matches any digit
    stage: Stage = field(compare=False)
    request: Request = _ANY_REGISTERS  # on Modbus
    is_retry: bool = False

    @property
    def line(self) -> Line:
        return self.contact.line

    def on(self, line: Line) -> "Try":
        return replace(self, contact=replace(self.contact, line=line))


class Plan:
    """`in_use` is the protocol and line of a bus that is being polled; `avoid` its meters' addresses."""

    def __init__(
        self,
        port: Port,
        options: Options,
        profiles: Sequence[Profile],
        in_use: tuple[str, Line] | None,
        avoid: Iterable[int],
    ) -> None:
        self._port, self._options, self._profiles = port, options, profiles
        self._in_use, self._avoid = in_use, set(avoid)
        self.protocols = self._protocols()
        self.has_one_line = bool(in_use) or not port.is_local

    def tries(self) -> list[Try]:
        tries = (it for protocol in self.protocols for it in self._tries(protocol))
        return in_order(tries)

    def sweep(self, protocol: str, line: Line, stage: Stage) -> Iterator[Try]:
        if protocol == "mbus" and not self._options.addresses:
            yield Try(protocol, Contact(SELECTED, line, ANY_ID), _SELECTING[stage])
        yield from (Try(protocol, Contact(address, line), stage) for address in self._addresses(protocol))

    def _protocols(self) -> list[str]:
        options, protocols = self._options, list(PROTOCOLS)
        if self._port.kind is PortKind.MODBUS_TCP:
            if options.protocol == "mbus":
                raise UsageError("modbus-tcp:// cannot carry M-Bus. Give the gateway as socket://host:port.")
            protocols = ["modbus"]
        if self._in_use:
            protocol, line = self._in_use
            other_line = options.baud not in (None, line.baud) or options.format not in (None, line.format)
            if options.protocol not in (None, protocol) or (other_line and self._port.is_local):
                raise UsageError(
                    f"{self._port} is in use for {PROTOCOLS[protocol]} at {line}, so only that can be tried."
                )
            protocols = [protocol]
        protocols = [it for it in protocols if options.protocol in (None, it)]
        if not (usable := [it for it in protocols if self._valid_addresses(it)]):
            spans = (f"{PROTOCOLS[it]} has {_ADDRESSES[it][0]} to {_ADDRESSES[it][-1]}" for it in protocols)
            raise UsageError(f"no meter can have such an address: {', and '.join(spans)}.")
        return usable

    def _valid_addresses(self, protocol: str) -> list[int]:
        valid = list(_ADDRESSES[protocol])
        # A meter that is being polled may answer at a reserved address as well as at its own.
        if self._port.kind is PortKind.MODBUS_TCP and not self._in_use:
            valid.append(_GATEWAY_ITSELF)
        return [it for it in self._options.addresses or valid if it in valid]

    def _addresses(self, protocol: str) -> list[int]:
        return [it for it in self._valid_addresses(protocol) if it not in self._avoid]

    def _line(self, protocol: str, baud: int, serial_format: str) -> Line:
        """What becomes of a line on this port, with these options."""
        if self._in_use:
            return self._in_use[1]
        if not self._port.is_local:
            baud, serial_format = _BAUDS[protocol][0], _FORMATS[protocol][0]
        return Line(self._options.baud or baud, self._options.format or serial_format)

    def _lines(self, protocol: str, bauds: int | None = None, formats: int | None = None) -> list[Line]:
        pairs = ((baud, it) for baud in _BAUDS[protocol][:bauds] for it in _FORMATS[protocol][:formats])
        return [self._line(protocol, *pair) for pair in pairs]

    def _tries(self, protocol: str) -> Iterator[Try]:
        addresses = self._addresses(protocol)
        is_few = len(addresses) <= _FEW_ADDRESSES
        # A meter that puts up with any format is then found with the commonest.
        models = [it for it in self._profiles if it.protocol == protocol]
        models.sort(key=lambda it: it.serial_format != _FORMATS[protocol][0])
        factory = [Contact(it.address, self._line(protocol, it.baud, it.serial_format)) for it in models]
        requests = [probes(it)[0].request if protocol == "modbus" else _ANY_REGISTERS for it in models]
        for index, (contact, request) in enumerate(zip(factory, requests, strict=True)):
            if contact.address in addresses:
                stage = Stage.FACTORY_AGAIN if contact in factory[:index] else Stage.FACTORY
                yield Try(protocol, contact, stage, request)
            for address in addresses if is_few else ():
                yield Try(protocol, Contact(address, contact.line), Stage.RARE_LINE, request)

        usual = [*self._lines(protocol, _USUAL_BAUDS[protocol], _USUAL_FORMATS), *(it.line for it in factory)]
        low = {*_LOW_ADDRESSES[protocol], *(it.address for it in factory), _GATEWAY_ITSELF}
        for line in dict.fromkeys((*usual, *self._lines(protocol))):
            stage = Stage.LIKELY if line in usual else Stage.RARE_LINE
            if protocol == "mbus" and not self._options.addresses and not self._in_use:
                yield Try(protocol, Contact(EVERY_METER, line), stage)
            yield from (Try(protocol, Contact(it, line), stage) for it in addresses if is_few or it in low)
            yield from self.sweep(protocol, line, Stage.REST if line in usual else Stage.REST_ON_RARE_LINE)


def in_order(tries: Iterable[Try]) -> list[Try]:
    """Each once, at its earliest stage."""
    return list(dict.fromkeys(sorted(tries, key=lambda it: it.stage)))
