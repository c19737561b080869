import pytest

from bridge.mbus.codec import Ack, Header, LongFrame, MBusError, encode_identity, encode_reply, parse_reply

IDENTITY = "3E 56 34 12 E3 4D 01 02"
HEADER = Header("1234563E", "SOC", 1, 2, 85, 0x14, 0)


def reply(ci, data, control=0x08):
    return parse_reply(LongFrame(control, 5, ci, bytes.fromhex(data)))


@pytest.mark.parametrize(
    ("ci", "data", "header"),
    [
        (0x72, f"{IDENTITY} 55 14 0000 02 03 39 30", HEADER),
        (0x76, "12 34 56 3E 4D E3 01 02 55 14 0000 02 03 30 39", HEADER),
        (0x7A, "55 14 0000 02 03 39 30", Header(access_number=85, status=0x14)),
        (0x78, "02 03 39 30", Header()),
    ],
)
@pytest.mark.parametrize("control", [0x08, 0x18, 0x28, 0x38])
def test_each_kind_of_header(ci, data, header, control):
    parsed = reply(ci, data, control)
    assert (parsed.address, parsed.header, [record.value for record in parsed.records]) == (
        5,
        header,
        [12345],
    )


def test_header_names():
    assert (HEADER.medium_name, HEADER.status_flags) == ("Electricity", ("power_low", "temporary_error"))


@pytest.mark.parametrize(
    ("ci", "data", "counters"),
    [
        (0x73, "78563412 0A 00 E9 7E 01000000 35010000", [(0.001, 0), (0.135, 1)]),
        (0x73, "78563412 0A 03 E9 69 01000000 35010000", [(0.001, 1), (0.309, 1)]),
        (0x77, "12345678 0A 00 E9 7E 00000001 00000135", [(0.001, 0), (0.135, 1)]),
        (0x73, "12345678 0A 00 69 FE 00000001 00000135", [(0.001, 0), (0.135, 1)]),
    ],
)
def test_fixed_structure(ci, data, counters):
    parsed = reply(ci, data)
    assert (parsed.header.id, parsed.header.medium_name, parsed.header.status_flags) == (
        "12345678",
        "Water",
        (),
    )
    assert [(record.value, record.storage) for record in parsed.records] == counters


@pytest.mark.parametrize(
    ("tail", "data", "more"),
    [("", None, False), ("0F", b"", False), ("1F", b"", True), ("2F 0F 2F 1F", b"\x2f\x1f", False)],
)
def test_manufacturer_data(tail, data, more):
    parsed = reply(0x78, f"01 03 1F {tail}")
    assert (len(parsed.records), parsed.manufacturer_data, parsed.more_follows) == (1, data, more)


@pytest.mark.parametrize("signature", ["0000", "0005", "FFFF", "27B6"])
def test_signatures_of_plain_frames(signature):
    assert reply(0x72, f"{IDENTITY} 00 00 {signature} 01 03 07").records[0].value == 7


@pytest.mark.parametrize(
    ("ci", "data", "cause", "words"),
    [
        (0x72, f"{IDENTITY} 00 00 1005" + "2F" * 16, "encrypted", "mode 5"),
        (0x72, f"{IDENTITY} 00 00 0802" + "2F" * 8, "encrypted", "mode 2"),
        (0x7A, "00 00 1007" + "2F" * 16, "encrypted", "mode 7"),
        (0x72, IDENTITY, "cut_short", "header"),
        (0x73, "00" * 15, "cut_short", "16 bytes"),
        (0x73, "00" * 17, "too_long", "16 bytes"),
        (0x70, "", "application_error", "unspecified"),
        (0x70, "03", "application_error", "too many records"),
        (0x70, "AB", "application_error", "code AB"),
        (0x70, "08", "application_busy", "busy"),
        (0xA0, "", "unsupported", "A0"),
    ],
)
def test_named_errors(ci, data, cause, words):
    with pytest.raises(MBusError, match=words) as caught:
        reply(ci, data)
    assert caught.value.cause == cause


@pytest.mark.parametrize("frame", [Ack(), LongFrame(0x53, 1, 0x78, b"\x01\x03\x01")])
def test_only_replies_are_replies(frame):
    with pytest.raises(MBusError) as caught:
        parse_reply(frame)
    assert caught.value.cause == "not_a_reply"


def test_encoding_a_reply():
    frame = encode_reply(5, HEADER, [b"\x01\x03\x07"], more_follows=True)
    assert frame == LongFrame(0x08, 5, 0x72, bytes.fromhex(f"{IDENTITY} 55 14 0000 01 03 07 1F"))


def test_an_identity_with_wildcards():
    assert encode_identity("1234ffff") == bytes.fromhex("FF FF 34 12 FF FF FF FF")


@pytest.mark.parametrize("fields", [("1234",), ("1234567G",), ("12345678", "soc"), ("12345678", "SOC", 256)])
def test_a_bad_identity_is_refused(fields):
    with pytest.raises(MBusError):
        encode_identity(*fields)
