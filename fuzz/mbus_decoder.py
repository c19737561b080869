"""Coverage-guided fuzzing of the M-Bus decoder: whatever the bytes, only MBusError is raised.

pip install atheris
python fuzz/mbus_decoder.py -max_total_time=600 -max_len=300 [CORPUS_DIRECTORY]
"""

import contextlib
import math
import sys

import atheris

with atheris.instrument_imports(include=["bridge"]):
    from bridge.mbus import codec


def check_records(records: tuple[codec.Record, ...], data: bytes) -> None:
    for record in records:
        assert record.dib + record.vib + record.data in data
        assert (record.value is None) == (record.error is not None)
        assert not isinstance(record.value, float) or math.isfinite(record.value)


def check(data: bytes) -> None:
    for final in (False, True):
        with contextlib.suppress(codec.MBusError):
            if found := codec.find_frame(data, echo=data[:5], final=final):
                assert data[: found.end].endswith(bytes(found.frame))
    with contextlib.suppress(codec.MBusError):
        assert bytes(codec.parse_frame(data)) == data
    if not data:
        return
    # Mutations almost never keep a checksum right, so the input is also a CI and data in a sound frame.
    frame = codec.LongFrame(codec.Control.RSP_UD, 1, data[0], data[1:253])
    assert codec.parse_frame(bytes(frame)) == frame
    with contextlib.suppress(codec.MBusError):
        if frame.ci == codec.CI.SEND_DATA:
            check_records(codec.parse_records(frame.data, command=True), data)
        else:
            check_records(codec.parse_reply(frame).records, data)


if __name__ == "__main__":
    atheris.Setup(sys.argv, check)
    atheris.Fuzz()
