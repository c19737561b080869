"""Coverage-guided fuzzing of the search for a Modbus reply: it finds what is there, and only that.

pip install atheris
python fuzz/rtu_framer.py -max_total_time=600 -max_len=400 [CORPUS_DIRECTORY]
"""

import sys

import atheris

with atheris.instrument_imports(include=["bridge"]):
    from bridge.modbus import codec
    from bridge.modbus.framing import RtuExchange, TcpExchange


def check(data: bytes) -> None:
    source = atheris.FuzzedDataProvider(data)
    unit, address = source.ConsumeIntInRange(1, 255), source.ConsumeIntInRange(0, 65000)
    function, count = source.PickValueInList([1, 2, 3, 4, 5, 16]), source.ConsumeIntInRange(1, 30)
    if function == 5:
        request = codec.write_coil_request(address, source.ConsumeBool())
    elif function == 16:
        request = codec.write_registers_request(address, source.ConsumeBytes(2 * count).ljust(2 * count))
    else:
        request = codec.read_request(function, address, count)
    echoes = source.ConsumeBool()
    rtu, tcp = RtuExchange(unit, request, echoes), TcpExchange(unit, request, address)
    size = request.reply_size - len(request.reply_head)
    pdu = request.reply_head + source.ConsumeBytes(size).ljust(size)
    reply = codec.rtu_frame(unit, pdu)
    echo = rtu.frame if echoes else b""

    # Mutations almost never keep a checksum right, so the stream is also built from parts of sound frames.
    parts = [
        reply,
        rtu.frame,
        codec.rtu_frame(unit, bytes((function | 0x80, 2))),
        codec.tcp_frame(address, unit, pdu),
    ]
    stream = b""
    while source.remaining_bytes():
        length = source.ConsumeIntInRange(0, 70)
        stream += (
            source.PickValueInList(parts)[:length] if source.ConsumeBool() else source.ConsumeBytes(length)
        )
    if found := rtu.search(stream).pdu:
        assert codec.rtu_frame(unit, found) in stream, "a reply was put together from pieces"
        assert found[0] == function | 0x80 or (
            found.startswith(request.reply_head) and len(found) == len(pdu)
        )
    if found := tcp.search(stream).pdu:
        assert codec.tcp_frame(address, unit, found) in stream

    if not rtu.frame.startswith(reply) or function == 5:
        whole = echo + reply
        assert rtu.search(whole).pdu == pdu
        part = rtu.search(whole[: count % len(whole)])
        assert part.pdu is None
        assert part.missing > 0


if __name__ == "__main__":
    atheris.Setup(sys.argv, check)
    atheris.Fuzz()
