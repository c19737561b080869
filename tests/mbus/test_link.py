import pytest

from bridge.mbus.codec import Ack, Control, Found, LongFrame, MBusError, ShortFrame, find_frame, parse_frame

REQUEST = bytes.fromhex("10 7B 01 7C 16")
# Its data holds an E5 and a whole short frame.
REPLY = LongFrame(0x08, 1, 0x78, bytes.fromhex("0F E5 10 40 01 41 16"))
WIRE = bytes(REPLY)


@pytest.mark.parametrize(
    ("frame", "wire"),
    [
        (Ack(), "E5"),
        (ShortFrame(Control.SND_NKE, 253), "10 40 FD 3D 16"),
        (ShortFrame(Control.REQ_UD2 | Control.FCB, 1), "10 7B 01 7C 16"),
        (LongFrame(Control.SND_UD, 254, 0xBD), "68 03 03 68 53 FE BD 0E 16"),
        (LongFrame(Control.SND_UD, 254, 0x51, b"\x01\x7a\x08"), "68 06 06 68 53 FE 51 01 7A 08 25 16"),
    ],
)
def test_frames_to_and_from_bytes(frame, wire):
    assert bytes(frame) == bytes.fromhex(wire)
    assert parse_frame(bytes.fromhex(wire)) == frame


@pytest.mark.parametrize(
    ("wire", "cause"),
    [
        ("", "cut_short"),
        ("68 03", "cut_short"),
        ("68 03 03 68 53 FE BD 0E", "cut_short"),
        ("E5 E5", "too_long"),
        ("68 03 03 68 53 FE BD 0E 16 00", "too_long"),
        ("00", "framing"),
        ("68 03 04 68 53 FE BD 0E 16", "framing"),
        ("68 02 02 68 53 FE 51 16", "framing"),
        ("10 40 FD 3D 17", "framing"),
        ("10 40 FD 3E 16", "checksum"),
        ("68 03 03 68 53 FE BD 0F 16", "checksum"),
    ],
)
def test_bad_frames_name_their_cause(wire, cause):
    with pytest.raises(MBusError) as caught:
        parse_frame(bytes.fromhex(wire))
    assert caught.value.cause == cause


def test_a_frame_is_at_most_261_bytes():
    assert len(bytes(LongFrame(8, 1, 0x72, bytes(252)))) == 261
    with pytest.raises(MBusError, match="252 bytes"):
        LongFrame(8, 1, 0x72, bytes(253))


@pytest.mark.parametrize(
    "frame", [REPLY, LongFrame(8, 1, 0x78, bytes(0x68 - 3)), LongFrame(8, 1, 0x78, bytes(19))]
)
@pytest.mark.parametrize(
    "before", [b"", b"\x00\xfc\xfd\xfe", REQUEST, b"\0" + REQUEST + b"\xfe", b"\x10", b"\x68"]
)
def test_a_reply_is_found_exactly_when_its_last_byte_arrives(before, frame):
    buffer = before + bytes(frame)
    for size in range(len(buffer)):
        assert find_frame(buffer[:size], echo=REQUEST) is None
    assert find_frame(bytearray(buffer + b"\0"), echo=REQUEST) == Found(frame, len(buffer))


def test_an_e5_in_the_echo_is_no_acknowledgement():
    request = bytes(LongFrame(Control.SND_UD, 1, 0x51, b"\x01\x7a\xe5"))
    assert find_frame(request, echo=request, final=True) is None
    assert find_frame(request + b"\xe5", echo=request) == Found(Ack(), len(request) + 1)


@pytest.mark.parametrize("index", range(len(WIRE)))
def test_nothing_is_found_inside_a_damaged_frame(index):
    damaged = bytearray(WIRE)
    damaged[index] ^= 0x04
    with pytest.raises(MBusError):
        find_frame(damaged, final=True)
    assert find_frame(damaged + WIRE, final=True).frame == REPLY


def test_a_corrupt_frame_is_told_at_once():
    with pytest.raises(MBusError) as caught:
        find_frame(WIRE[:-2] + b"\x00\x16")
    assert caught.value.cause == "checksum"


def test_an_unfinished_frame_is_corrupt_only_once_no_more_will_come():
    partial = bytes(LongFrame(8, 1, 0x72, bytes(100)))[:20]
    assert find_frame(partial) is None
    assert find_frame(partial + WIRE, final=True).frame == REPLY
    with pytest.raises(MBusError) as caught:
        find_frame(partial, final=True)
    assert caught.value.cause == "cut_short"


@pytest.mark.parametrize("buffer", [b"", b"\x00\xfe", REQUEST])
def test_stray_bytes_and_an_echo_are_silence(buffer):
    assert find_frame(buffer, echo=REQUEST, final=True) is None
