"""`meter2mqtt decode`: explain an M-Bus frame."""

import argparse
import json
import re
import sys
from datetime import date, time
from decimal import Decimal

from rich import box
from rich.console import Console
from rich.table import Column, Table

from bridge.errors import UsageError, UserError
from bridge.mbus.codec import (
    CI,
    Ack,
    Cause,
    Control,
    Frame,
    Function,
    Header,
    LongFrame,
    MBusError,
    Record,
    Reply,
    Value,
    parse_frame,
    parse_records,
    parse_reply,
)

_EXAMPLE = "meter2mqtt decode 68 09 09 68 08 01 78 04 03 39 30 00 00 F1 16"
_SEPARATORS = re.compile(r"""[\s,:;.\-_'"\[\](){}\ufeff]+|(?=0x|\\x|\$)""", re.I)
_HEX_WORD = re.compile(r"(?:(?:0x|\\x|\$)(?P<marked>[0-9a-f]+)|(?P<bare>[0-9a-f]+)(?P<suffix>h)?)", re.I)
_ADVICE = {
    Cause.CUT_SHORT: "Check that you copied all of it.",
    Cause.TOO_LONG: "Give one frame at a time, with nothing after it.",
    Cause.FRAMING: "Give one frame, from its first byte to its last.",
    Cause.CHECKSUM: "It was damaged on the wire or in copying: capture it again.",
    Cause.ENCRYPTED: "Ask the meter's supplier to turn encryption off.",
}
_REQUESTS: dict[int, str] = {
    Control.SND_NKE: "link reset (SND_NKE)",
    Control.SND_UD: "command (SND_UD)",
    Control.REQ_UD1: "request for alarms (REQ_UD1)",
    Control.REQ_UD2: "request for data (REQ_UD2)",
}
_FIXED_FUNCTIONS = ("Actual value", "Stored value")  # the fixed data structure has no DIB
_COLUMNS = ("#", "DIB", "VIB", "Quantity", "Value", "Unit", "Notes")
_WIDEST_NUMBER = 20
_PIPE_WIDTH = 1000  # so that a record stays on one line for grep


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("hex", nargs="*", metavar="HEX", help="one frame in hex; - or nothing reads stdin")
    parser.add_argument("--json", action="store_true", help="print one JSON document")
    parser.epilog = f"Example: {_EXAMPLE}"


def main(args: argparse.Namespace) -> int:
    raw = _parse_hex(" ".join(_read_stdin() if word == "-" else word for word in args.hex or ["-"]))
    try:
        frame = parse_frame(raw)
        content = _content(frame)
    except MBusError as error:
        raise UserError(f"{error}. {_ADVICE.get(error.cause, '')}".strip()) from None
    if args.json:
        print(json.dumps(_document(content), indent=2))
    else:
        _print_table(_summary(frame, content), content)
    return 0


def _read_stdin() -> str:
    if sys.stdin.isatty():
        print("Paste the frame, then press Enter and Ctrl-D (Ctrl-Z on Windows).", file=sys.stderr)
    raw = sys.stdin.buffer.read()
    # Windows PowerShell writes its files as UTF-16.
    return raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8", errors="replace")


def _parse_hex(text: str) -> bytes:
    words = [word for word in _SEPARATORS.split(text) if word]
    if not words:
        raise UsageError(f"there is no frame to decode. Give it in hex, as in: {_EXAMPLE}")
    digits = ""
    for word in words:
        match = _HEX_WORD.fullmatch(word)
        if not match:
            raise UsageError(f"{word[:20]!r} is not hex. Give only the frame's bytes, as in: {_EXAMPLE}")
        run = match["marked"] or match["bare"]
        # "0x8" and a lone "8" among bytes are 08; a longer odd run may be a line wrapped within a byte.
        is_byte = len(run) == 1 and (run != word or (len(words) > 1 and len(digits) % 2 == 0))
        digits += run.zfill(2) if is_byte else run
    if len(digits) % 2:
        raise UsageError(
            "the hex has an odd number of digits. Each byte needs two: check that none was lost."
        )
    return bytes.fromhex(digits)


def _content(frame: Frame) -> Reply:
    """Acknowledgements and requests have no header, but share a reply's output."""
    if isinstance(frame, Ack):
        return Reply(0, Header(), ())
    if frame.control & ~Control.FCB not in _REQUESTS:
        return parse_reply(frame)
    data = frame.data if isinstance(frame, LongFrame) and frame.ci == CI.SEND_DATA else b""
    return Reply(frame.address, Header(), parse_records(data, command=True))


def _document(reply: Reply) -> dict[str, object]:
    records = [_record_document(record) for record in reply.records]
    if reply.manufacturer_data is not None:
        records.append(
            {
                "dib": "1F" if reply.more_follows else "0F",
                "vib": "",
                "function": "More records follow" if reply.more_follows else "Manufacturer specific",
                "storage": 0,
                "tariff": 0,
                "subunit": 0,
                "quantity": None,
                "unit": None,
                "value": _plain(reply.manufacturer_data),
                "modifiers": [],
            }
        )
    header = reply.header
    return {
        "id": header.id,
        "manufacturer": header.manufacturer,
        "version": header.version,
        "medium": header.medium_name,
        "records": records,
    }


def _record_document(record: Record) -> dict[str, object]:
    return {
        "dib": record.dib.hex().upper(),
        "vib": record.vib.hex().upper(),
        "function": record.function if record.dib else _FIXED_FUNCTIONS[record.storage],
        "storage": record.storage,
        "tariff": record.tariff,
        "subunit": record.subunit,
        "quantity": record.text_unit or record.quantity,
        "unit": record.unit,
        "value": _plain(record.value),
        "modifiers": list(record.modifiers),
    }


def _plain(value: Value) -> int | float | str | None:
    if isinstance(value, bytes):
        return _spaced(value)
    return value.isoformat() if isinstance(value, date | time) else value


def _summary(frame: Frame, reply: Reply) -> str:
    if isinstance(frame, Ack):
        return "A meter's acknowledgement (E5). It carries no data."
    if request := _REQUESTS.get(frame.control & ~Control.FCB):
        detail = f": CI {_spaced(bytes([frame.ci]) + frame.data)}" if isinstance(frame, LongFrame) else ""
        return f"A master's {request} to address {frame.address}{detail}"
    header = reply.header
    flags = f" ({_words(header.status_flags)})" if header.status_flags else ""
    fields = {
        "id": header.id,
        "manufacturer": header.manufacturer,
        "version": header.version,
        "medium": header.medium_name,
        "access number": header.access_number,
        "status": f"{header.status:02X}{flags}" if header.status else None,
    }
    known = "".join(f", {name} {value}" for name, value in fields.items() if value is not None)
    return f"Reply from address {reply.address}{known}"


def _print_table(summary: str, reply: Reply) -> None:
    console = Console(
        markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else _PIPE_WIDTH
    )

    def shown(text: str) -> str:
        # A meter's text must not steer the terminal. Escaped here, it gets a column that is wide enough.
        printable = "".join(c if c.isprintable() else f"\\x{ord(c):02x}" for c in text)
        return printable.encode(console.encoding, "backslashreplace").decode(console.encoding)

    console.print(shown(summary))
    if reply.records:
        columns = (
            Column(name, justify="right" if name in ("#", "Value") else "left", overflow="fold")
            for name in _COLUMNS
        )
        table = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for index, record in enumerate(reply.records):
            table.add_row(str(index), *map(shown, _cells(record)))
        # In a narrow terminal the words give way: a number split over two lines reads as another number.
        values = table.columns[_COLUMNS.index("Value")]
        values.no_wrap = all(len(str(cell)) <= _WIDEST_NUMBER for cell in values.cells)
        console.print("", table)
    if reply.manufacturer_data:
        console.print(f"Manufacturer data: {_spaced(reply.manufacturer_data)}")
    if reply.more_follows:
        console.print("More records follow in the meter's next frame.")


def _cells(record: Record) -> tuple[str, ...]:
    places = {"storage": record.storage, "tariff": record.tariff, "subunit": record.subunit}
    notes = (
        *([] if record.function is Function.INSTANTANEOUS else [record.function.lower()]),
        *(f"{name} {number}" for name, number in places.items() if number),
        *record.modifiers,
        *([record.error] if record.error else []),
    )
    value = _plain(record.value)
    if isinstance(value, float):
        value = f"{Decimal(repr(value)):f}"
    return (
        record.dib.hex().upper(),
        # The letters of a plain-text unit are in the next column, and would crowd out the others.
        record.vib.hex().upper() if record.text_unit is None else f"{record.vib[0]:02X}..",
        record.text_unit or record.quantity,
        "-" if value is None else str(value),
        record.unit or "",
        _words(notes),
    )


def _words(names: tuple[str, ...]) -> str:
    return ", ".join(names).replace("_", " ")


def _spaced(data: bytes) -> str:
    return data.hex(" ").upper()
