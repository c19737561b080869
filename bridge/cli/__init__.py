"""The command line. Each command is a module with `add_arguments(parser)` and `main(args) -> int`."""

import argparse
import difflib
import importlib
import io
import os
import sys
from collections.abc import Sequence

from bridge import __version__
from bridge.errors import UsageError, UserError

COMMANDS = {
    "run": "run the bridge (the default)",
    "check": "validate the settings and show each bus's expected load",
    "read": "read the meters once, with no broker",
    "set": "send one command to a meter, with no broker",
    "get": "fetch a log or a tariff schedule, with no broker",
    "scan": "find the meters on a port, and print their settings",
    "models": "list the models, or one model's keys",
    "decode": "explain an M-Bus frame",
    "simulate": "serve simulated meters",
    "demo": "run the bridge on simulated meters and show live values",
    "health": "exit 0 if the bridge is running, for a health check",
}
_OPTIONS_WITH_VALUE = ("--config", "-c", "--env-file")
_OPTIONS_AS_WORDS = ("help", "version")
_SETTINGS_SUFFIXES = (".yaml", ".yml", ".json")


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name, ° or φ may not fit the encoding
    try:
        return _dispatch(list(sys.argv[1:] if argv is None else argv))
    except UserError as error:
        print(f"meter2mqtt: {error}", file=sys.stderr)
        return error.exit_status
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # Piped into `head`. Without this, Python complains again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0


def _dispatch(words: list[str]) -> int:
    if words and words[0] in _OPTIONS_AS_WORDS:
        words = [*words[1:], f"--{words[0]}"]
    name = _take_command(words)
    if name is None and {"-h", "--help"} & set(words):
        print(_overview())
        return 0
    name = name or "run"
    # Only the chosen command is imported, so that `run` carries nothing it does not need.
    command = importlib.import_module(f"bridge.cli.{name}")
    parser = argparse.ArgumentParser(prog=f"meter2mqtt {name}", description=COMMANDS[name].capitalize())
    parser.add_argument("--version", action="version", version=f"meter2mqtt {__version__}")
    parser.add_argument("-c", "--config", metavar="FILE", help="settings, as YAML or JSON")
    parser.add_argument("--env-file", metavar="FILE", help="settings, as METER2MQTT_ variables")
    command.add_arguments(parser)
    args, spare = parser.parse_known_intermixed_args(words)
    if spare:
        _refuse_settings_file(spare[0])
        parser.error(f"unrecognized arguments: {' '.join(spare)}")
    status: int = command.main(args)
    return status


def _take_command(words: list[str]) -> str | None:
    """Remove and return the command, which options may precede or follow."""
    for index, word in enumerate(words):
        before = words[index - 1] if index else ""
        if word.startswith("-") or before in _OPTIONS_WITH_VALUE:
            continue
        if word not in COMMANDS:
            if before.startswith("-") and COMMANDS.keys() & words[index:]:
                continue  # the value of one of the command's own options
            _refuse_settings_file(word)
            close = difflib.get_close_matches(word, COMMANDS, n=1)
            hint = f"Did you mean {close[0]}?" if close else f"The commands are {', '.join(COMMANDS)}."
            raise UsageError(f"there is no command {word!r}. {hint}")
        return words.pop(index)
    return None


def _refuse_settings_file(word: str) -> None:
    if word.endswith(_SETTINGS_SUFFIXES) and not word.startswith("-"):
        raise UsageError(f"a settings file needs its option. Write --config {word}")


def _overview() -> str:
    commands = "\n".join(f"  {name:<10}{summary}" for name, summary in COMMANDS.items())
    return (
        "usage: meter2mqtt [COMMAND] [--config FILE] [--env-file FILE] [--version]\n\n"
        f"Wired electricity meters on MQTT and in Home Assistant.\n\n{commands}\n\n"
        "Settings come from the file and from METER2MQTT_ variables. "
        "`meter2mqtt COMMAND --help` lists a command's options."
    )
