"""`meter2mqtt demo`: the real bridge on simulated meters, and what a subscriber then sees."""

import argparse
import asyncio
import importlib.util
import logging
import math
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import AsyncExitStack, contextmanager

from rich.console import Console
from rich.live import Live

from bridge.cli.signals import stop_on_signals
from bridge.demo.board import Board
from bridge.demo.setup import (
    advice,
    as_typed,
    broker_variables,
    demo_profiles,
    demo_settings,
    users_variables,
)
from bridge.demo.subscriber import Subscriber
from bridge.errors import UserError
from bridge.service import run_bridge
from bridge.settings import Settings
from bridge.simulator.meter import SimulatedMeter
from bridge.simulator.server import LOOPBACK, serve
from discovery.topics import Topics

_REFRESH = 0.5  # seconds


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--mqtt",
        metavar="HOST[:PORT]",
        help="use your broker, with the login and TLS of the METER2MQTT_MQTT__ variables",
    )
    parser.add_argument("--seconds", type=_seconds, metavar="N", help="stop after this long")


def main(args: argparse.Namespace) -> int:
    if args.config:
        print("The demo has settings of its own, so it does not read --config.", file=sys.stderr)
    given = users_variables(os.environ, args.env_file, args.mqtt)
    if args.mqtt is None and not importlib.util.find_spec("amqtt"):
        raise UserError(
            "the demo's built-in broker is not installed. "
            f"Run `{as_typed('pip')} install 'amqtt>=0.12,<0.13'` "
            "(it is the extra meter2mqtt[demo]), or use your own broker with --mqtt HOST."
        )
    with tempfile.TemporaryDirectory(prefix="meter2mqtt-demo-") as data_dir:
        asyncio.run(_demo(given, data_dir, args.mqtt is None, args.seconds))
    return 0


def _seconds(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError("must be a number above 0, such as 10")


async def _demo(given: dict[str, str], data_dir: str, is_embedded: bool, seconds: float | None) -> None:
    async with AsyncExitStack() as stack:
        stop = stack.enter_context(stop_on_signals())
        if is_embedded:
            from bridge.demo.broker import embedded_broker

            given |= broker_variables(f"{LOOPBACK}:{await stack.enter_async_context(embedded_broker())}")
        settings = await _serve_meters(stack, given, data_dir)
        board = Board(settings.meters)
        subscriber = Subscriber(settings.mqtt, board.take)
        stack.push_async_callback(subscriber.close)
        await subscriber.connect()
        if not is_embedded:
            stack.push_async_callback(_remove_traces, subscriber, settings)
        print(advice(settings, is_embedded), flush=True)
        if seconds:
            asyncio.get_running_loop().call_later(seconds, stop.set)
        await _watch(settings, board, stop)
    if not any(board.values.values()):
        why = board.warning or "Let it run longer, and check that the broker lets this login publish."
        raise UserError(f"no value arrived over MQTT. {why}")


async def _serve_meters(stack: AsyncExitStack, given: dict[str, str], data_dir: str) -> Settings:
    # The meters need the zone, which comes with the settings, which need the meters' ports.
    zone = demo_settings(given, {name: f"./{name}" for name in demo_profiles()}, data_dir).zone
    ports = {}
    for name, profile in demo_profiles().items():
        meter = SimulatedMeter(profile, time.time(), zone=zone)
        if refresh := profile.refresh:
            fastest = min(refresh.seconds, key=refresh.seconds.__getitem__)
            meter.write({profile.fields[refresh.key]: fastest}, time.time())
        ports[name] = str(await stack.enter_async_context(serve([meter])))
    return demo_settings(given, ports, data_dir)


async def _watch(settings: Settings, board: Board, stop: asyncio.Event) -> None:
    with _display(board) as show:
        bridge = asyncio.create_task(run_bridge(settings, stop))
        try:
            while not bridge.done():
                await asyncio.wait([bridge], timeout=_REFRESH)
                if not stop.is_set():
                    show()
        finally:
            stop.set()
            await bridge


@contextmanager
def _display(board: Board) -> Iterator[Callable[[], None]]:
    console, logger = Console(), logging.getLogger("bridge")
    logger.addHandler(board)
    if console.is_terminal and not console.is_dumb_terminal:
        with Live(board.table(), console=console, auto_refresh=False) as live:
            yield lambda: live.update(board.table(), refresh=True)
        return

    def print_lines() -> None:
        for line in board.new_lines():
            print(line, flush=True)

    logger.addHandler(logging.StreamHandler())
    yield print_lines
    print_lines()


async def _remove_traces(subscriber: Subscriber, settings: Settings) -> None:
    topics = Topics(settings.mqtt.base_topic, settings.home_assistant.prefix)
    announced = (*settings.meters, "bridge") if settings.home_assistant.discovery else ()
    if not await subscriber.remove_retained([topics.config(name) for name in announced]):
        print(
            f"The broker did not confirm the removal of the demo's retained topics, under {topics.base}/. "
            "Run the demo again, and it removes them when it ends.",
            file=sys.stderr,
        )
