"""Meters built from the manuals' tables, found with what a newcomer knows: the port."""

import asyncio

import pytest

from bridge.links.ports import Line, parse_port
from bridge.scan import as_yaml, parse_options
from bridge.scan.plan import Plan, Stage
from devices.catalogue import all_profiles
from tests.mbus.bus import Countis
from tests.scan.rig import CIRCUTOR, COUNTIS, FACTORY, IPD, SACI, checked, found, on_mains, scan


async def test_each_of_the_four_on_its_factory_settings(make_raw_line):
    async def find(kind, model, address, baud, _format):
        meter = Countis() if model == COUNTIS else on_mains(model)
        line = make_raw_line(meter, kind=kind, baud=baud if kind == "pty" else None)
        (find,) = (await scan(line.port, until=1, models=None)).finds
        assert (find.model, find.address) == (model, address)
        # A pseudo-terminal has no parity, so if a reply comes late the next format serves as well.
        assert (find.line and find.line.baud) == (baud if kind == "pty" else None)
        assert line.changes == []
        # An unanswered request takes up to 0.3 s, and an answered one 0.1 s.
        assert 2 * line.unanswered + len(line.requests) < 80

    await asyncio.gather(*(find(kind, it, *FACTORY[it]) for it in FACTORY for kind in ("pty", "socket")))


def test_each_of_the_four_is_first_tried_in_its_factory_format():
    tries = Plan(parse_port("./port"), parse_options(), all_profiles(), None, ()).tries()
    first = {(it.contact.address, it.line.baud, it.line.format) for it in tries if it.stage is Stage.FACTORY}
    assert first >= set(FACTORY.values())


async def test_a_modbus_tcp_gateway_that_reports_silent_addresses(make_line):
    line = make_line(on_mains(SACI), on_mains(CIRCUTOR, 77), on_mains(IPD), kind="modbus-tcp")
    line.fault = lambda request, reply: [reply or line.frame(request, bytes((request.function | 0x80, 0x0B)))]
    assert found(await scan(line.port)) == {1: SACI, 77: CIRCUTOR, 100: IPD}
    assert {request.unit for request in line.requests} == {*range(1, 248), 255}
    assert line.writes == []


async def test_a_meter_that_answers_any_unit_is_one_meter(make_line):
    meter = on_mains(CIRCUTOR)
    line = make_line(meter, kind="modbus-tcp")
    line.fault = lambda request, reply: [line.frame(request, meter.answer(request))]
    assert found(await scan(line.port)) == {1: CIRCUTOR}


async def test_a_rare_baud_rate(make_raw_line):
    line = make_raw_line(on_mains(SACI, 57), baud=4800)
    (find,) = (await scan(line.port, until=1, protocol="modbus", addresses="57", format="8N1")).finds
    assert (find.model, find.address, find.line) == (SACI, 57, Line(4800, "8N1"))


@pytest.mark.parametrize("baud", [9600, None])
async def test_models_whose_factory_formats_differ_get_one_that_serves_both(baud, make_raw_line, tmp_path):
    line = make_raw_line(on_mains(SACI), on_mains(IPD), baud=baud)
    scanning = await scan(line.port, until=2, addresses="1,100")
    meters = checked(as_yaml(parse_port(line.port), scanning.finds), tmp_path).values()
    assert [(it["model"], it["address"], it["baud"]) for it in meters] == [(SACI, 1, 9600), (IPD, 100, 9600)]


async def test_a_slow_meter_is_noticed_by_its_late_reply(make_line):
    line = make_line(on_mains(SACI, 3))
    delays = iter([0.5])
    line.fault = lambda request, reply: [next(delays, 0), reply] if reply else []
    assert found(await scan(line.port, until=1, protocol="modbus", addresses="2-9")) == {3: SACI}


async def test_a_late_reply_to_the_last_question_does_not_leave_a_meter_unknown(make_line):
    meter, delays = on_mains(SACI, 3), iter([0.5])
    line = make_line(meter)

    def fault(request, reply):
        is_first_question = request.covers(*meter.place("voltage_l1")) and len(line.requests) > 3
        return [next(delays, 0) if is_first_question else 0, reply]

    line.fault = fault
    assert found(await scan(line.port, until=1, models=[SACI], addresses="3", protocol="modbus")) == {3: SACI}
    assert next(delays, None) is None


async def test_a_late_reply_does_not_count_for_the_baud_rate_that_is_tried_next(make_raw_line):
    line = make_raw_line(on_mains(SACI), baud=9600)
    held = []

    def fault(request, reply):
        held.append(reply)
        return {1: b"", 2: held[0]}.get(len(held), reply)

    line.fault = fault
    (find,) = (await scan(line.port, until=1, protocol="modbus")).finds
    assert (find.model, find.line.baud) == (SACI, 9600)


async def test_a_meter_that_ignores_registers_it_lacks(make_line):
    meter = on_mains(CIRCUTOR, 9)
    meter.refusal = None
    line = make_line(meter)
    assert found(await scan(line.port, until=1, protocol="modbus", addresses="9")) == {9: CIRCUTOR}


async def test_through_an_echo(make_raw_line):
    lines = make_raw_line(on_mains(SACI)), make_raw_line(Countis())
    for line in lines:
        line.fault = lambda request, reply: request.frame + reply
    scans = await asyncio.gather(*(scan(line.port, until=1) for line in lines))
    assert list(map(found, scans)) == [{1: SACI}, {0: COUNTIS}]
