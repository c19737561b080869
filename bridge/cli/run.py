"""`run`: the bridge, until SIGTERM or SIGINT."""

import argparse
import asyncio
import gc
import logging
import signal
import sys
from collections.abc import Callable
from functools import partial

from bridge.cli.logs import start_logging
from bridge.cli.signals import stop_on_signals
from bridge.errors import UserError
from bridge.eventloop import new_event_loop
from bridge.health import Heartbeat
from bridge.service import run_bridge
from bridge.settings import Settings, load_settings

log = logging.getLogger(__name__)

_BEAT_SECONDS = 1
_COLLECT_SECONDS = 30


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes only the settings."""


def main(args: argparse.Namespace) -> int:
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, _exit_at_once)
    settings = load_settings(args.config, args.env_file)
    start_logging(settings.log_level)
    # What has been loaded stays for good. Collecting it again and again would stall a large site's polls.
    gc.freeze()
    gc.set_threshold(10_000)
    try:
        with asyncio.Runner(loop_factory=new_event_loop) as runner:
            runner.run(_until_signal(settings))
    except UserError:
        raise
    except Exception:
        log.exception("A bug stopped the bridge. Please report this.")
        return 1
    return 0


def _exit_at_once(*_: object) -> None:
    raise SystemExit(0)  # nothing has been published yet


async def _until_signal(settings: Settings) -> None:
    # Each poll makes several generators. None has anything to close, so the loop need not list them.
    sys.set_asyncgen_hooks(firstiter=None)
    with stop_on_signals() as stop, Heartbeat(settings.data_dir, log.warning) as heartbeat:
        _every(_BEAT_SECONDS, heartbeat.beat)
        # A small site would take many minutes to reach the threshold, with megabytes of garbage.
        _every(_COLLECT_SECONDS, partial(gc.collect, 1))
        await run_bridge(settings, stop)


def _every(seconds: float, action: Callable[[], object]) -> None:
    action()
    asyncio.get_running_loop().call_later(seconds, _every, seconds, action)
