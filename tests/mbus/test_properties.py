import random
import struct
from collections import Counter
from datetime import date, datetime
from decimal import Decimal

from hypothesis import given, settings
from hypothesis import strategies as st

from bridge.mbus.codec import (
    DataType,
    Function,
    Header,
    LongFrame,
    MBusError,
    encode_record,
    encode_reply,
    find_frame,
    parse_frame,
    parse_records,
    parse_reply,
    text_vib,
)

thorough = settings(max_examples=200)

POWER, CLOCK = b"\x2b", b"\x6d"
octets = st.integers(0, 255)
texts = st.text(st.characters(max_codepoint=255), max_size=20)


def field(data_type, vib, values):
    return st.tuples(st.just(data_type), st.just(vib), values)


fields = st.one_of(
    *(
        field(DataType[f"INT{bits}"], POWER, st.integers(1 - 2 ** (bits - 1), 2 ** (bits - 1) - 1))
        for bits in (8, 16, 24, 32, 48, 64)
    ),
    *(
        field(DataType[f"BCD{digits}"], POWER, st.integers(1 - 10 ** (digits - 1), 10**digits - 1))
        for digits in (2, 4, 6, 8, 12)
    ),
    field(DataType.NONE, POWER, st.none()),
    field(DataType.VARIABLE, POWER, st.integers(1 - 10**18, 10**18 - 1)),
    field(DataType.VARIABLE, b"\xfd\x11", texts),
    field(DataType.VARIABLE, b"\xfd\x76", st.binary(min_size=1, max_size=16)),
    st.tuples(st.just(DataType.INT8), texts.map(text_vib), st.integers(0, 127)),
    field(DataType.INT16, b"\x6c", st.dates(date(1981, 1, 1), date(2080, 12, 31))),
    field(DataType.INT24, CLOCK, st.times().map(lambda clock: clock.replace(microsecond=0))),
    field(
        DataType.INT32,
        CLOCK,
        st.datetimes(datetime(1981, 1, 1), datetime(2299, 12, 31)).map(
            lambda t: t.replace(second=0, microsecond=0)
        ),
    ),
    field(
        DataType.INT48,
        CLOCK,
        st.datetimes(datetime(2000, 1, 1), datetime(2099, 12, 31)).map(lambda t: t.replace(microsecond=0)),
    ),
)
places = st.fixed_dictionaries(
    {
        "function": st.sampled_from(Function),
        "storage": st.integers(0, 2**41 - 1),
        "tariff": st.integers(0, 2**20 - 1),
        "subunit": st.integers(0, 2**10 - 1),
    }
)
headers = st.builds(
    Header,
    st.text("0123456789ABCDEF", min_size=8, max_size=8),
    st.text("@AMZ_", min_size=3, max_size=3),
    *[octets] * 4,
)


@thorough
@given(octets, headers, st.lists(st.tuples(fields, places), max_size=6), st.binary(max_size=8), st.booleans())
def test_replies_round_trip(address, header, specs, tail, more):
    records = [encode_record(*content, **place) for content, place in specs]
    wire = bytes(encode_reply(address, header, records, manufacturer_data=tail, more_follows=more))
    reply = parse_reply(parse_frame(wire))
    assert (reply.address, reply.header) == (address, header)
    assert (reply.manufacturer_data, reply.more_follows) == (tail, more)
    for record, (content, place) in zip(reply.records, specs, strict=True):
        assert (record.data_type, record.vib, record.value) == content
        assert {name: getattr(record, name) for name in place} == place


@thorough
@given(st.floats(width=32, allow_nan=False, allow_infinity=False))
def test_reals_round_trip(number):
    (record,) = parse_records(encode_record(DataType.REAL32, POWER, number))
    assert struct.unpack("<f", struct.pack("<f", record.value)) == (number,)


@thorough
@given(st.integers(-(2**31) + 1, 2**31 - 1), st.integers(0, 15))
def test_scaling_adds_no_digits(number, code):
    (record,) = parse_records(encode_record(DataType.INT32, bytes([0xFD, 0x40 + code]), number))
    assert Decimal(repr(record.value)) == Decimal(number).scaleb(code - 9)


def outcome(function, *arguments, **options):
    try:
        function(*arguments, **options)
    except MBusError as error:
        return error.cause
    return "decoded"


@thorough
@given(st.binary(max_size=252), st.sampled_from([0x70, 0x72, 0x73, 0x76, 0x77, 0x78, 0x7A]), st.booleans())
def test_random_bytes_raise_only_our_error(data, ci, flag):
    outcome(parse_frame, data)
    outcome(find_frame, data, final=flag)
    outcome(parse_records, data, command=flag)
    assert outcome(parse_reply, LongFrame(8, 1, ci, data)) not in ("framing", "checksum", "unencodable")


def test_mutated_replies_raise_only_our_error():
    sound = bytes.fromhex(
        "78563412 E34D 01 02 55 00 0000  8C10 863B 78563412  05 FDC9FC01 9A196643  02 FC03485225 74 D411"
        "06 6D 1E2D2E553C34  0D FB5B D2 3412  0D FD11 02 4142  04 DA6F 32147A18  1F 00"
    )
    chance = random.Random(1)
    outcomes = Counter()
    for _ in range(3000):
        data = bytearray(sound)
        for _ in range(chance.randint(1, 3)):
            start = chance.randrange(len(data))
            data[start : start + chance.randint(0, 2)] = chance.randbytes(chance.randint(0, 2))
        outcomes[outcome(parse_reply, LongFrame(8, 1, 0x72, bytes(data)))] += 1
    assert set(outcomes) == {"decoded", "cut_short", "bad_record", "encrypted"}
