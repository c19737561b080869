"""What a scan tells while it runs, and the settings that its finds make. No I/O."""

import json
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import yaml

from bridge.links.ports import Line, Port
from devices.catalogue import model_names

PROTOCOLS = {"modbus": "Modbus", "mbus": "M-Bus"}


@dataclass(frozen=True, slots=True)
class Progress:
    doing: str
    fraction: float
    seconds_left: float
    is_long_shot: bool = False  # the likely settings have been tried


@dataclass(frozen=True, slots=True)
class Find:
    protocol: str
    model: str | None  # None: unknown
    address: int | None  # None: only its secondary address reaches it
    secondary_address: str | None = None  # given only where `address` is None
    line: Line | None = None  # None where the port answers alike at any
    candidates: tuple[str, ...] = ()  # what an unknown meter may be
    note: str = ""
    factory: Line | None = None  # its model's

    @property
    def place(self) -> str:
        return (
            f"secondary address {self.secondary_address}"
            if self.address is None
            else f"address {self.address}"
        )

    def __str__(self) -> str:
        what = self.model or "unknown meter"
        doubt = f", perhaps {' or '.join(self.candidates)}" * bool(self.candidates)
        line, note = f", {self.line}" * bool(self.line), f" ({self.note})" * bool(self.note)
        return f"{PROTOCOLS[self.protocol]} {self.place}{line}: {what}{doubt}{note}"


Document = dict[str, dict[str, dict[str, str | int | None]]]


def as_document(port: Port, finds: Iterable[Find], taken: Iterable[str] = ()) -> Document:
    """Valid settings, but for a `model` that is None. No meter gets an id that is `taken`."""
    meters: dict[str, dict[str, str | int | None]] = {}
    finds, taken = list(finds), set(taken)
    # Meters on one local port must agree on a line, even where any would do.
    usual = list(dict.fromkeys(find.factory for find in finds if find.factory))
    shared = usual[0] if port.is_local and len(usual) > 1 else None
    for find in finds:
        name = f"meter_{(find.secondary_address or str(find.address)).lower()}"
        while name in meters or name in taken:
            name += "_new"
        meter = meters[name] = {"model": find.model, "port": str(port)}
        if find.address is None:
            meter["secondary_address"] = find.secondary_address
        else:
            meter["address"] = find.address
        if line := find.line or shared:
            meter |= {"baud": line.baud, "format": line.format}
    return {"meters": meters}


def as_yaml(port: Port, finds: Iterable[Find], taken: Iterable[str] = ()) -> str:
    """An unknown meter is commented out, so that the text can be pasted as it is."""
    finds, lines = list(finds), ["meters:"]
    for find, (name, meter) in zip(finds, as_document(port, finds, taken)["meters"].items(), strict=True):
        rows = [f"{name}:"]
        for key, value in meter.items():
            # Other readers take 8E1 and an id with leading zeros for numbers.
            style = '"' if key in ("format", "secondary_address") else None
            text = yaml.safe_dump(value, default_style=style, allow_unicode=True, width=4096)
            rows.append(f"  {key}: {text.splitlines()[0]}")
        if not find.model:
            rows[1] = f"  model: {' or '.join(find.candidates) or 'unknown'}"
        lines += [f"  {'' if find.model else '# '}{row}" for row in rows]
    return "\n".join(lines) + "\n"


def as_addon_yaml(port: Port, finds: Iterable[Find], taken: Collection[str] = ()) -> str:
    """The add-on's meters are a list, which is there already if ids are `taken`."""
    lines = [] if taken else ["meters:"]
    for name, meter in as_document(port, finds, taken)["meters"].items():
        rows = [f"- id: {name}"]
        for key, value in meter.items():
            is_custom = key == "model" and value and value not in model_names()
            # JSON's quotes keep 8E1 and leading zeros text.
            rows.append(f"  {'custom_model' if is_custom else key}: {json.dumps(value)}")
        lines += [f"  {'' if meter['model'] else '# '}{row}" for row in rows]
    return "\n".join(lines) + "\n"
