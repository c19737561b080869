"""The profile format, version 1: what a profile's YAML may hold."""

from fractions import Fraction
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator

from devices.telegrams import Source
from devices.vocabulary import GROUPS


def _whole(text: Any) -> Any:
    return int(text, 16) if isinstance(text, str) and text.lower().startswith("0x") else text


def _exact(text: Any) -> Fraction:
    try:
        if len(text.lower().partition("e")[2]) <= 3:
            return Fraction(text)
    except (ValueError, AttributeError, ZeroDivisionError):
        pass
    raise ValueError("must be a number, such as 0.01 or 1/60")


def _hex(text: Any) -> bytes:
    try:
        return bytes.fromhex(text)
    except (ValueError, TypeError):
        raise ValueError("must be bytes in hex, such as FD 67") from None


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _short_for(name: str) -> BeforeValidator:
    return BeforeValidator(lambda value: {name: value} if isinstance(value, str) else value)


def _group(name: Any) -> str:
    if name not in GROUPS:
        raise ValueError(f"must be one of {', '.join(GROUPS)}")
    return str(name)


Whole = Annotated[int, BeforeValidator(_whole)]
Word = Annotated[int, Field(ge=0, le=0xFFFF), BeforeValidator(_whole)]
Exact = Annotated[Fraction, PlainValidator(_exact)]
Hex = Annotated[bytes, PlainValidator(_hex)]
Texts = Annotated[list[str], BeforeValidator(_listed)]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)


class Fallback(_Strict):
    function: Whole
    at: Word


class KeyTraits(_Strict):
    """What can be said of a key, whatever the protocol."""

    scale: Exact | None = None
    group: Annotated[str, PlainValidator(_group)] | None = None
    unit: str | None = None
    name: str | None = None
    labels: dict[Whole, str] | None = None
    optional: bool | None = None
    enabled: bool | None = None
    wrap: Whole | None = None
    factory: str | None = None
    access: Literal["operate", "configure", "full"] | None = None
    allowed: Texts | None = None
    allowed_text: str | None = None
    step: Exact | None = None
    divides: Whole | None = None
    clears: Texts | None = None


class Traits(KeyTraits):
    """What a block says for all its rows, and a row for itself."""

    function: Whole | None = None
    type: str | None = None
    offset: Whole | None = None
    mask: Annotated[str, Field(pattern=r"^#+(\.#+)+$")] | None = None
    # Registers from one key of a pattern to the next: one number, or one for each pair of braces.
    stride: Annotated[list[Whole], BeforeValidator(_listed)] | None = None
    fallback: Fallback | None = None
    write_at: Word | None = None
    toggle: Word | None = None
    press: Word | None = None


class Row(Traits):
    at: Word


class Copy(Traits):
    shift: Whole


class Block(Traits):
    # Each mapping repeats every row: a suffix for its key, and how far its address shifts.
    repeat: list[dict[str, Annotated[Copy, _short_for("shift")]]] = []
    rows: dict[str, Annotated[Row, _short_for("at")]]


class Modbus(_Strict):
    address: Annotated[int, Field(ge=1, le=255), BeforeValidator(_whole)] = 1
    baud: Annotated[int, Field(gt=0)] = 9600
    format: Annotated[str, Field(pattern=r"^8[NEO][12]$")] = "8N1"
    max_read: Annotated[int, Field(ge=1, le=125)] = 125


class MBusWrite(_Strict):
    ci: Literal["label"] | Annotated[int, Field(ge=0, le=255), BeforeValidator(_whole)] = 0x51
    dib: Hex = b""
    vib: Hex = b""
    data: Hex = b""
    dib_of: str | None = None
    vib_of: str | None = None


class MBusKey(KeyTraits):
    bytes: Annotated[Literal[2, 4], BeforeValidator(lambda text: int(str(text)))] = 4
    source: Source | None = None
    action: bool = False
    write: MBusWrite | None = None


class Telegram(_Strict):
    records: Texts
    optional: bool = False


class MBus(_Strict):
    address: Annotated[int, Field(ge=0, le=250), BeforeValidator(_whole)] = 0
    baud: Annotated[int, Field(gt=0)] = 2400
    format: Annotated[str, Field(pattern=r"^8[NEO][12]$")] = "8E1"
    manufacturer: Annotated[str, Field(pattern=r"^[A-Z]{3}$")] | None = None
    keys: dict[str, MBusKey] = {}
    # By number. CI 50 with 0x10 + the number selects one, so no selection can be another command.
    telegrams: dict[Annotated[int, Field(ge=0, le=15)], Telegram] = {}


class Absence(_Strict):
    when: str
    is_: Texts = Field(alias="is")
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
    seconds: dict[str, float]


class ProfileFile(_Strict):
    format_version: Literal["1"]
    manufacturer: str
    model: str
    aliases: Texts = []
    modbus: Modbus = Field(default_factory=Modbus)
    mbus: MBus | None = None
    max_power: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None
    no_answer_hint: str = ""
    identify: dict[str, Texts] = {}
    expect: dict[str, Expectation] = {}
    refresh: Refresh | None = None
    absent: list[Absence] = []
    rules: list[Rule] = []
    ratios: list[Ratio] = []
    blocks: list[Block] = []
