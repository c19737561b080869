"""What a lost connection leaves in the outbox, with a broker that confirms only what it is told to."""

import asyncio
from functools import partial

import pytest

from bridge.mqtt.outbox import Outbox
from bridge.mqtt.session import Session
from bridge.settings import MqttSettings

IN_FLIGHT = 20
CONNACK, PUBACK = bytes.fromhex("20020000"), bytes.fromhex("4002")


async def body(reader):
    return await reader.readexactly((await reader.readexactly(2))[1])


@pytest.mark.parametrize(
    ("confirmed", "delivered"),
    [(range(IN_FLIGHT), IN_FLIGHT), (range(5), 5), ([0, 1, 3], 2)],
    ids=["all", "some", "out of turn"],
)
def test_a_message_is_either_reported_delivered_or_sent_again(confirmed, delivered):
    outbox, reported = Outbox(), []

    async def confirm_and_hang_up(reader, writer):
        await body(reader)
        writer.write(CONNACK)
        ids = [(await body(reader))[3:5] for _ in range(IN_FLIGHT)]  # after a topic of one letter
        writer.write(b"".join(PUBACK + ids[place] for place in confirmed))
        writer.close()

    async def run():
        async with await asyncio.start_server(confirm_and_hang_up, "127.0.0.1", 0) as server:
            settings = MqttSettings(host="127.0.0.1", port=str(server.sockets[0].getsockname()[1]))
            session = Session(settings, "test", ("will", "offline"), print)
            await session.connect()
            session.publish_from(outbox)
            await asyncio.wait_for(session.ended, 30)
            session.close()

    for number in range(IN_FLIGHT):
        outbox.deliver("e", str(number), partial(reported.append, number))
    asyncio.run(run())
    assert reported == list(range(delivered))
    assert [int(it.payload) for it in iter(outbox.pop, None)] == list(range(delivered, IN_FLIGHT))
