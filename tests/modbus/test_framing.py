from bridge.modbus.backlog import Backlog
from bridge.modbus.codec import read_request, write_coil_request, write_registers_request
from bridge.modbus.framing import RtuExchange, TcpExchange
from tests.support.line import rtu

P, Q, R, READING = (read_request(3, 0, count) for count in (2, 4, 1, 40))


def test_the_start_of_an_echo_is_no_reply_even_with_a_good_checksum():
    exchanges = (
        RtuExchange(unit, read_request(3, at, 1), False) for unit in range(1, 9) for at in range(0x200, 0x300)
    )
    exchange = next(it for it in exchanges if it.frame[-1] == 0)
    assert exchange.frame[:7] == rtu(exchange.frame[:5])
    assert exchange.search(exchange.frame[:7]).pdu is None
    assert exchange.search(exchange.frame + rtu(f"{exchange.frame[0]:02x} 03 02 1234")).pdu == bytes.fromhex(
        "03 02 1234"
    )


def test_an_echo_is_no_acknowledgement():
    coil, registers = write_coil_request(0x837, True), write_registers_request(0x59DC, b"\0\2")
    for request, reply in ((coil, "01 05 0837 FF00"), (registers, "01 10 59DC 0001")):
        exchange = RtuExchange(1, request, line_echoes=True)
        assert exchange.search(exchange.frame).pdu is None
        assert exchange.search(exchange.frame + rtu(reply)).pdu == bytes.fromhex(reply)[1:]
    assert RtuExchange(1, registers, False).search(rtu("01 10 59DD 0001")).pdu is None


def test_a_whole_frame_is_stale_once_another_has_begun():
    exchange, stale, good = RtuExchange(1, R, False), rtu("01 03 02 0001"), rtu("01 03 02 0002")
    assert exchange.search(stale + good[:4]).missing == 3
    assert exchange.search(stale + good).pdu == good[1:-2]


def test_modbus_tcp_matches_on_the_transaction():
    exchange = TcpExchange(1, R, transaction=7)
    late, good = bytes.fromhex("0006 0000 0005 01 03 02 0001"), bytes.fromhex("0007 0000 0005 01 03 02 0002")
    assert exchange.search(late + good[:-1]).pdu is None
    assert exchange.search(late + good).pdu == good[7:]


def settle(backlog):
    """The probes that a meter must answer before it is read again."""
    asked = []
    while backlog:
        asked.append(backlog.probe())
        backlog.answered(asked[-1])
    return asked


def test_what_settles_a_backlog():
    backlog = Backlog([P, Q, R], now=0)
    assert settle(backlog) == [P, Q], "a gateway may hold one old reply"
    backlog.unanswered(READING, 0, is_probe=False)
    assert settle(backlog) == [P]
    backlog.unanswered(read_request(3, 100, 2), 0, is_probe=False)
    assert settle(backlog) == [Q], "P's reply would look like the one that is owed"
    for request in (READING, P, Q, R, R):
        backlog.unanswered(request, 0, is_probe=request is not READING)
    assert settle(backlog) == [R, P]


def test_an_exception_settles_nothing_until_the_meter_has_long_been_in_time():
    backlog = Backlog([P, Q, R], now=0)
    backlog.unanswered(READING, 0, is_probe=False)
    backlog.refused(backlog.probe(), 1)
    assert backlog
    backlog.refused(backlog.probe(), 31)
    assert not backlog


def test_a_dead_meter_is_asked_each_probe_in_time():
    backlog, asked = Backlog([P, Q, R], now=0), []
    for now in range(0, 1000, 25):
        asked.append(backlog.probe())
        backlog.unanswered(asked[-1], now, is_probe=True)
    assert set(asked[-10:]) == {P, Q, R}
