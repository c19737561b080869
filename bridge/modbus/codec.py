"""Requests and frames as bytes. The only module that uses pymodbus."""

import struct
from typing import NamedTuple

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU, bit_message, register_message

_RTU = FramerRTU(DecodePDU(is_server=False))
_TCP = FramerSocket(DecodePDU(is_server=False))
_TCP_HEAD = struct.Struct(">HHHB")
_READS: dict[int, type[ModbusPDU]] = {
    1: bit_message.ReadCoilsRequest,
    2: bit_message.ReadDiscreteInputsRequest,
    3: register_message.ReadHoldingRegistersRequest,
    4: register_message.ReadInputRegistersRequest,
}


class Request(NamedTuple):
    pdu: bytes
    reply_head: bytes  # how the reply's PDU starts: all that tells it from the replies to other requests
    reply_size: int  # of that PDU

    @property
    def is_read(self) -> bool:
        return self.pdu[0] in _READS


def read_request(function: int, address: int, count: int) -> Request:
    size = (count + 7) // 8 if function in (1, 2) else 2 * count
    return Request(_pdu(_READS[function](address=address, count=count)), bytes((function, size)), 2 + size)


def write_registers_request(address: int, data: bytes) -> Request:
    words = list(struct.unpack(f">{len(data) // 2}H", data))
    pdu = _pdu(register_message.WriteMultipleRegistersRequest(address=address, registers=words))
    return Request(pdu, pdu[:5], 5)


def write_coil_request(address: int, on: bool) -> Request:
    pdu = _pdu(bit_message.WriteSingleCoilRequest(address=address, bits=[on]))
    return Request(pdu, pdu, 5)


def crc(data: bytes) -> bytes:
    return FramerRTU.compute_CRC(data).to_bytes(2)


def rtu_frame(unit: int, pdu: bytes) -> bytes:
    return _RTU.encode(pdu, unit, 0)


def tcp_frame(transaction: int, unit: int, pdu: bytes) -> bytes:
    return _TCP.encode(pdu, unit, transaction)


def tcp_head(transaction: int, unit: int, pdu_size: int) -> bytes:
    """What comes before a PDU of this size."""
    return _TCP_HEAD.pack(transaction, 0, pdu_size + 1, unit)


def _pdu(message: ModbusPDU) -> bytes:
    return bytes((message.function_code,)) + _RTU.decoder.encode(message)
