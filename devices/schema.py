"""The profile format, version 1. One line here gives an entry its checks, its JSON Schema and its docs."""

import difflib
from fractions import Fraction
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, model_validator
from pydantic_core import PydanticCustomError

from devices.telegrams import Source
from devices.vocabulary import GROUPS

_LARGEST = 10**20  # beyond any register
_LONGEST_LIST = 250


def _whole(text: Any) -> Any:
    try:
        number = int(text, 16 if "x" in text.lower() else 10)
    except (ValueError, AttributeError):
        raise ValueError("must be a whole number, such as 72 or 0x0048") from None
    if abs(number) > _LARGEST:
        raise ValueError("is too large for any register")
    return number


def exact(text: Any) -> Fraction:
    try:
        if len(text) < 50 and len(text.lower().partition("e")[2]) <= 3:
            number = Fraction(text)
            if not number or 1 / _LARGEST < abs(number) < _LARGEST:
                return number
    except (ValueError, TypeError, AttributeError, ZeroDivisionError):
        pass
    raise ValueError("must be a number, such as 0.01 or 1/60")


def _hex(text: Any) -> bytes:
    try:
        return bytes.fromhex(text)
    except (ValueError, TypeError):
        raise ValueError("must be bytes in hex, such as FD 67") from None


def _one_or_more(kind: type) -> BeforeValidator:
    return BeforeValidator(
        lambda value: [value] if isinstance(value, str) else value,
        json_schema_input_type=list[kind] | kind,  # type: ignore[valid-type]
    )


def _short_for(name: str, model: type) -> BeforeValidator:
    return BeforeValidator(
        lambda value: {name: value} if isinstance(value, str) else value, json_schema_input_type=model | int
    )


def _one_of(*names: str) -> PlainValidator:
    def chosen(name: Any) -> str:
        if name not in names:
            raise ValueError(f"must be one of {', '.join(names)}")
        return str(name)

    return PlainValidator(chosen, json_schema_input_type=Literal[names])


def _serial_format(text: Any) -> Any:
    if not isinstance(text, str) or text.upper() not in ("8N1", "8E1", "8O1", "8N2", "8E2", "8O2"):
        raise ValueError("must be 8 data bits, parity N, E or O, and 1 or 2 stop bits, such as 8N1")
    return text.upper()


def _entry(default: Any, description: str, **checks: Any) -> Any:
    return Field(default, description=description, **checks)


Whole = Annotated[int, BeforeValidator(_whole)]
Word = Annotated[int, Field(ge=0, le=0xFFFF), BeforeValidator(_whole)]
Count = Annotated[int, Field(gt=0), BeforeValidator(_whole)]
Exact = Annotated[Fraction, PlainValidator(exact, json_schema_input_type=str)]
Hex = Annotated[bytes, PlainValidator(_hex, json_schema_input_type=str)]
Text = Annotated[str, Field(min_length=1, max_length=200)]
Texts = Annotated[list[str], Field(max_length=_LONGEST_LIST), _one_or_more(str)]
Wholes = Annotated[list[Whole], Field(max_length=_LONGEST_LIST), _one_or_more(int)]
Baud = Annotated[int, Field(ge=300, le=1_000_000), BeforeValidator(_whole)]
SerialFormat = Annotated[str, BeforeValidator(_serial_format)]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True, str_max_length=500, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _only_known_names(cls, given: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for name in given if isinstance(given, dict) else ():
            if name not in known:
                close = difflib.get_close_matches(name[:100].lower(), known, n=1)
                fix = f"Did you mean {close[0]}?" if close else f"Give one of {', '.join(known)}"
                raise PydanticCustomError("unknown", "is not known here. {fix}", {"fix": fix, "name": name})
        return given


class Fallback(_Strict):
    at: Word = _entry(..., "The other address.")
    function: Whole | None = _entry(None, "The other function. Default: the row's.")
    if_zero: bool = _entry(
        False,
        "The meter has one of two maps, and the other may read as zeros. All rows that say so are read "
        "from one map: the first in which any of them is not 0.",
    )


class KeyTraits(_Strict):
    """What can be said of a key, whatever the protocol."""

    scale: Exact | None = _entry(None, "The value is raw × scale: `0.01`, `1/60`, or `1000` for kW.")
    unit: Text | None = _entry(None, "Only for a key of your own.")
    name: Text | None = _entry(None, "For display. Default: from the key.")
    group: Annotated[str, _one_of(*GROUPS)] | None = _entry(
        None,
        "A polled group, or `info` (read at contact, then hourly), `internal` (never published) or "
        "`secret` (never read, not even by the proxy). Default: from the key.",
    )
    nature: Annotated[str, _one_of("measurement", "counter", "balance", "trip")] | None = _entry(
        None,
        "For a key of your own: `measurement`, `counter` (only rises), `balance` (may fall) or `trip` "
        "(is meant to be reset). The last three go through the counter guard.",
    )
    labels: Annotated[dict[Whole, Text], Field(min_length=1)] | None = _entry(
        None, "Text for each raw number: `{1: T1, 2: T2}`. Any other is null."
    )
    optional: bool | None = _entry(None, "Some meters lack it. It has no entity until it has answered.")
    enabled: bool | None = _entry(None, "Whether its entity starts enabled in Home Assistant.")
    wrap: Count | None = _entry(None, "The raw number at which a counter is 0 again. Default: its type's.")
    factory: str | None = _entry(None, "What a simulated meter starts with.")
    access: Literal["operate", "configure", "full"] | None = _entry(
        None, "Makes it writable, from this level up: `operate`, `configure` or `full`."
    )
    allowed: Texts | None = _entry(None, "What may be written: `[0, 5..99]`. For a time, its years.")
    allowed_text: Text | None = _entry(None, "Words for that, where a list would be too long.")
    step: Exact | None = _entry(None, "A written number must be a multiple of this. Default: `scale`.")
    divides: Count | None = _entry(None, "A written number must divide this.")
    clears: Texts | None = _entry(None, "The keys that an action sets back. They are read to confirm it.")


class Traits(KeyTraits):
    """What a block says for all its rows, and a row for itself."""

    function: Whole | None = _entry(
        None, "3 or 4 for registers, 1 or 2 for type `bit`. An action has 16, or 5 for type `bit`."
    )
    type: str | None = _entry(None, "How the value is coded: `u16`, `s32`, `f32` and so on.")
    word_order: Literal["high_first", "low_first"] | None = _entry(
        None, "`low_first` if a number's least significant register comes first. Default: `high_first`."
    )
    offset: Whole | None = _entry(None, "Added to an integer after `scale`.")
    no_value: Wholes | None = _entry(None, "Raw numbers that mean “not available”, and become null.")
    multiply_by: Texts | None = _entry(None, "Keys of the same meter to multiply by, such as `ct_ratio`.")
    divide_by: Texts | None = _entry(None, "And to divide by. While one is unknown or 0, the value is null.")
    mask: Annotated[str, Field(pattern=r"^#+(\.#+)+$")] | None = _entry(
        None, "Sets a version's digits apart: `'#.##.##'`."
    )
    stride: Wholes | None = _entry(
        None, "Registers from one key of a pattern to the next: one number, or one for each pair of braces."
    )
    alone: bool | None = _entry(None, "Read it in a request of its own. It may then overlap other rows.")
    fallback: Fallback | None = _entry(None, "Where to read it if the meter refuses: `{at: 0x401E}`.")
    write_at: Word | None = _entry(None, "Where it is written, if not where it is read.")
    toggle: Word | None = _entry(None, "The word that flips a key of two states.")
    press: Word | None = _entry(None, "Makes it an action, which writes this word.")


class Row(Traits):
    at: Word = _entry(..., "The first key's address on the wire, from 0.")


class Copy(Traits):
    shift: Whole = _entry(..., "How far this copy's addresses lie from the rows'.")


class Block(Traits):
    rows: dict[str, Annotated[Row, _short_for("at", Row)]] = _entry(
        ..., "Each key or pattern, with its address, or with `{at: address, …}`."
    )
    repeat: list[dict[str, Annotated[Copy, _short_for("shift", Copy)]]] = _entry(
        [],
        "Each item repeats all rows, with a suffix for the keys and a shift for the addresses: "
        "`[{'': 0, _max: 0x30}]`. A shift may be `{shift: 2, type: epoch32, …}`.",
        max_length=8,
    )


class Span(_Strict):
    function: Annotated[Literal[3, 4], BeforeValidator(_whole)]
    first: Word
    last: Word


class Modbus(_Strict):
    address: Annotated[int, Field(ge=1, le=255), BeforeValidator(_whole)] = _entry(1, "From the factory.")
    baud: Baud = _entry(9600, "From the factory.")
    format: SerialFormat = _entry("8N1", "From the factory.")
    max_read: Annotated[int, Field(ge=1, le=125)] = _entry(125, "The most registers in one request.")
    gap: Annotated[float, Field(ge=0, le=10)] = _entry(0, "Seconds of extra silence before a request.")
    spare: list[Span] = _entry(
        [],
        "Registers that are in no row, but that a request may pass over: "
        "`[{function: 4, first: 0, last: 0x4F}]`. No others are ever asked for.",
        max_length=20,
    )


class MBusWrite(_Strict):
    ci: Literal["label"] | Annotated[int, Field(ge=0, le=255), BeforeValidator(_whole)] = _entry(
        0x51, "The CI field, or `label` for the number of the label that is written."
    )
    dib: Hex = _entry(b"", "The record's DIB, in hex. It decides how the value is coded.")
    vib: Hex = _entry(b"", "Its VIB.")
    data: Hex = _entry(b"", "Fixed bytes after those.")
    dib_of: str | None = _entry(None, "Use this key's DIB, as the meter sends it, with no data.")
    vib_of: str | None = _entry(None, "Complete `vib` from this key's VIB, as the meter sends it.")


class MBusKey(KeyTraits):
    bytes: Annotated[Literal[2, 4], BeforeValidator(_whole)] = _entry(4, "The size of its value: 2 or 4.")
    source: Source | None = _entry(
        None,
        "For a key with no record: the reply's `id`, `address` or `status`, the line's `baud`, or a "
        "`clock` made of `clock_year` to `clock_second`.",
    )
    action: bool = _entry(False, "It is pressed, and has no value.")
    write: MBusWrite | None = _entry(None, "What a command sends. It goes with `access`.")


class Telegram(_Strict):
    records: Texts = _entry(..., "The key or pattern of each record, in the meter's order.")
    optional: bool = _entry(False, "Some meters lack it.")


class MBus(_Strict):
    address: Annotated[int, Field(ge=0, le=250), BeforeValidator(_whole)] = _entry(0, "From the factory.")
    baud: Baud = _entry(2400, "From the factory.")
    format: SerialFormat = _entry("8E1", "From the factory.")
    manufacturer: Annotated[str, Field(pattern=r"^[A-Z]{3}$")] | None = _entry(
        None, "The three capitals in its replies. Telegrams need it."
    )
    keys: dict[str, MBusKey] = _entry({}, "Each key or pattern, with what is said of it.")
    # Up to 15, so that no selection can be another command.
    telegrams: dict[Annotated[int, Field(ge=0, le=15)], Telegram] = _entry(
        {},
        "By number, 0 to 15: CI 50 with 0x10 + the number selects one. No two may have as many records. "
        "With none, the keys follow from the records that the meter sends.",
    )


class Condition(_Strict):
    when: str
    is_: Texts = Field(alias="is")


class Absence(Condition):
    keys: Texts


class Rule(_Strict):
    key: str
    to: Texts = []
    needs: str
    is_: Texts = Field(alias="is")
    because: str


class Ratio(_Strict):
    key: str
    over: str
    at_most: Exact


class Expectation(_Strict):
    between: tuple[float, float]
    hint: str


class Refresh(_Strict):
    key: str
    seconds: dict[str, float] = Field(min_length=1)


class ProfileFile(_Strict):
    format_version: Literal["1"] = _entry(..., "Always `1`.")
    extends: Text | None = _entry(None, "A built-in model to start from.")
    remove: Texts = _entry([], "Keys or patterns of that model to leave out.")
    manufacturer: Text | None = _entry(None, "For display. Needed, unless the profile extends another.")
    model: Text | None = _entry(None, "Likewise.")
    aliases: Texts = _entry([], "Other names for `model` in the settings, beside the file's.")
    verified: Text | None = _entry(None, "What the profile has been checked against.")
    modbus: Modbus | None = _entry(None, "The line, and what a request may hold.")
    blocks: list[Block] = _entry([], "A Modbus meter's registers.")
    mbus: MBus | None = _entry(None, "An M-Bus meter's line and records, instead of those two.")
    max_power: Annotated[float, Field(gt=0, le=1e10)] | None = _entry(
        None, "The most watts that it can count, for the counter guard. Default: 10 MW."
    )
    power_factor_follows_power: bool | Condition = _entry(
        False,
        "`true` if the power factor is negative on export, so that `reversed` negates it. Or "
        "`{when: sign_convention, is: IEC}`, where a setting decides.",
    )
    no_answer_hint: str = _entry("", "A sentence for the user when the meter is silent.")
    identify: dict[str, Texts] = _entry(
        {},
        "How `scan` knows it: `{meter_code: [0x70, 0x79]}`. A final `*` stands for any text, and `[]` for "
        "any value. A meter that shows another earns a warning, and is read all the same.",
    )
    expect: dict[str, Expectation] = _entry(
        {}, "Warn of a value that is neither 0 nor in a range: `{frequency: {between: [45, 65], hint: …}}`."
    )
    refresh: Refresh | None = _entry(
        None, "A setting that says how often it measures: `{key: update_rate, seconds: {fast: 1, slow: 60}}`."
    )
    absent: list[Absence] = _entry(
        [],
        "Keys that are null under a setting: `[{when: wiring, is: 3P3W, keys: current_n}]`.",
        max_length=50,
    )
    rules: list[Rule] = _entry(
        [],
        "Conditions on a write: `[{key: tariff, needs: tariff_source, is: bus, because: …}]`. "
        "With `to`, only on writing those values.",
    )
    ratios: list[Ratio] = _entry(
        [], "A bound on two settings: `[{key: vt_primary, over: vt_secondary, at_most: 10000}]`."
    )
