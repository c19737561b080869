"""What a scan has learnt so far, and what that means. No I/O."""

from dataclasses import dataclass, field

from bridge.links.ports import Line, Port, PortKind
from bridge.scan.plan import Try
from bridge.scan.results import PROTOCOLS, Find

_FEW_PLACES = 4
_WIRING = "the meter has power and its A and B are not swapped (makers label them both ways)"
_SILENCE = {
    PortKind.SERIAL: f"Check that this is the right port, that {_WIRING}, and that an M-Bus meter is behind "
    "a level converter.",
    PortKind.SOCKET: "Check that the gateway is in transparent mode (if it speaks Modbus TCP, scan it as "
    f"modbus-tcp://), that its baud rate and format are the meter's, and that {_WIRING}.",
    PortKind.MODBUS_TCP: "Check that the gateway speaks Modbus TCP (if it is transparent, scan it as "
    f"socket://), that its baud rate and format are the meter's, and that {_WIRING}.",
}
_GARBAGE = (
    "Usually another master is using the bus, or the baud rate is not the meter's, or A and B are swapped, "
    "or the line lacks its bias resistors or its common wire."
)


@dataclass(slots=True)
class Findings:
    finds: list[Find] = field(default_factory=list)
    live: list[tuple[str, Line]] = field(default_factory=list)  # where a meter has answered
    any_line: bool = False  # the port answers alike at any baud rate
    gateway_reports: bool = False  # that an address is silent
    garbled: dict[str, None] = field(default_factory=dict)  # the places, in order
    warnings: list[str] = field(default_factory=list)

    def note_life(self, attempt: Try) -> None:
        if (attempt.protocol, attempt.line) not in self.live:
            self.live.append((attempt.protocol, attempt.line))

    def note_garbage(self, attempt: Try) -> None:
        self.garbled[f"{PROTOCOLS[attempt.protocol]} {attempt.contact}"] = None

    def remarks(self, port: Port, echoes: bool, is_silent: bool, in_use: bool) -> list[str]:
        remarks = list(dict.fromkeys(self.warnings))
        if len({find.line for find in self.finds if find.line}) > 1:
            remarks.append(
                "These meters differ in baud rate or format, and meters on one port must agree. "
                "Set them alike at their panels, and scan again."
            )
        if any(not find.model for find in self.finds):
            remarks.append(
                "An unknown meter answers, but shows nothing that proves its model. "
                "Compare its label with `meter2mqtt models`, and fill in `model`."
            )
        found = {f"{PROTOCOLS[find.protocol]} {find.place}" for find in self.finds}
        garbled = [place for place in self.garbled if place not in found]
        if 0 < len(garbled) <= _FEW_PLACES:
            remarks.append(
                f"Garbage came back from {', '.join(garbled)}. Usually two meters share that address, "
                "or the baud rate or parity is not the meter's, or A and B are swapped."
            )
        elif garbled:
            remarks.append(f"Garbage came back at many addresses. {_GARBAGE}")
        if remarks or self.finds:
            return remarks
        if in_use:
            return [
                "No other meter answered. A new one needs an address of its own, and this bus's baud rate "
                "and format."
            ]
        if self.gateway_reports:
            return [
                "The gateway answers, and reports silence on its line. "
                f"Check that its baud rate and format are the meter's, and that {_WIRING}."
            ]
        if not is_silent:
            return [f"Garbage came back, and no answer. {_GARBAGE}"]
        if echoes:
            return [
                "Only the echo of each request came back: the adapter hears itself, which is harmless, "
                f"or its transmit and receive wires are joined. {_SILENCE[port.kind]}"
            ]
        return [f"Silence: no meter sent a byte. {_SILENCE[port.kind]}"]
