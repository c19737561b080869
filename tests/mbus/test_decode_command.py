import io
import json

import pytest

from bridge.cli import main
from bridge.mbus.codec import DataType, Header, encode_record, encode_reply, text_vib

WIRE = "68 09 09 68 08 01 78 04 03 39 30 00 00 F1 16"
BYTES = WIRE.split()


@pytest.fixture
def decode(capsys, monkeypatch):
    def run(*words, stdin=b""):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        return main(["decode", *words]), *capsys.readouterr()

    return run


def frame_of(*records, **options):
    return bytes(encode_reply(1, Header("12345678", "SOC", 1, 2, 7, 0x04), records, **options)).hex()


@pytest.mark.parametrize(
    ("words", "stdin"),
    [
        (BYTES, b""),
        (["".join(BYTES).lower()], b""),
        (["0x" + "".join(BYTES)], b""),
        ([":".join(BYTES)], b""),
        (["-".join(BYTES)], b""),
        (["{" + ", ".join(f"0x{int(byte, 16):X}" for byte in BYTES) + "};"], b""),
        ([f"{int(byte, 16):x}" for byte in BYTES], b""),
        ([f"{byte}h" for byte in BYTES], b""),
        (["".join(f"\\x{byte}" for byte in BYTES)], b""),
        (["".join(f"0x{byte}" for byte in BYTES)], b""),
        (["6809096\n808017804033930\r\n0000F116"], b""),
        ([], WIRE.encode() + b"\r\n"),
        (["-"], WIRE.encode("utf-8-sig")),
        (["-"], WIRE.encode("utf-16")),
    ],
)
def test_hex_as_people_paste_it(decode, words, stdin):
    status, out, _ = decode(*words, "--json", stdin=stdin)
    assert (status, [record["value"] for record in json.loads(out)["records"]]) == (0, [12345])


@pytest.mark.parametrize(
    ("words", "stdin", "status", "sentence"),
    [
        (["hello"], b"", 2, "'hello' is not hex"),
        (["680"], b"", 2, "odd number"),
        ([], b"", 2, "no frame"),
        ([], b"\xff\x00\x9c", 2, "not hex"),
        (BYTES[:-1], b"", 1, "cut short: 14 of its 15 bytes"),
        ([*BYTES, "00"], b"", 1, "too long"),
        ([WIRE.replace("F1", "F2")], b"", 1, "checksum is F2"),
        (["68 04 04 68 08 01 70 08 81 16"], b"", 1, "application busy"),
    ],
)
def test_errors_are_one_line(decode, words, stdin, status, sentence):
    result, out, err = decode("--json", *words, stdin=stdin)
    assert (result, out, err.count("\n")) == (status, "", 1)
    assert sentence in err


def test_the_table(decode):
    limit = encode_record(DataType.INT16, b"\x90\x48", 8, storage=1)
    status, out, _ = decode(frame_of(limit, manufacturer_data=b"\xab\x01", more_follows=True))
    lines = [" ".join(line.split()) for line in out.splitlines()]
    assert status == 0
    assert "id 12345678, manufacturer SOC, version 1, medium Electricity" in lines[0]
    assert "status 04 (power low)" in lines[0]
    assert "0 42 9048 Volume 0.000008 m³ storage 1, upper limit" in lines
    assert lines[-2:] == ["Manufacturer data: AB 01", "More records follow in the meter's next frame."]


def test_a_meters_text_stays_text(decode):
    status, out, _ = decode(
        frame_of(encode_record(DataType.VARIABLE, text_vib("[/x]:smile:"), "[red]\x1b[2J"))
    )
    assert status == 0
    assert "[/x]:smile:" in out
    assert "[red]\\x1b[2J" in out


@pytest.mark.parametrize(
    ("wire", "words"),
    [
        ("E5", "acknowledgement"),
        ("10 7B 01 7C 16", "request for data (REQ_UD2) to address 1"),
        ("68 06 06 68 53 FE 51 01 7A 08 25 16", "Bus Address"),
    ],
)
def test_frames_that_are_not_replies_are_explained(decode, wire, words):
    status, out, _ = decode(wire)
    assert status == 0
    assert words in out


def test_json_names_what_sets_a_record_apart(capsys):
    frame = "68 0A 0A 68 08 01 78 04 93 3C 05 00 00 00 59 16"
    assert main(["decode", "--json", frame]) == 0
    assert json.loads(capsys.readouterr().out)["records"][0]["modifiers"] == ["backward_flow"]
