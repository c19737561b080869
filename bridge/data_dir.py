"""Finds `data_dir` alone, with none of the imports and checks that the whole settings need."""

import io
from collections.abc import Mapping
from pathlib import Path

from bridge.errors import UsageError

PREFIX = "METER2MQTT_"
CONFIG = f"{PREFIX}CONFIG"
DATA_DIR = f"{PREFIX}DATA_DIR"


def find_data_dir(config: str | None, env_file: str | None, environ: Mapping[str, str]) -> Path:
    """A file is read only if it can change the answer."""
    variables = _given(environ)
    try:
        if env_file and DATA_DIR not in variables:
            variables = _from_env_file(env_file) | variables
        written = variables.get(DATA_DIR)
        if not written and (config := config or variables.get(CONFIG)):
            written = _from_config(config)
    except ValueError as error:
        raise UsageError(str(error)) from None
    return absolute_path(written.strip()) if written else default_data_dir()


def default_data_dir() -> Path:
    import platformdirs

    return platformdirs.user_state_path("meter2mqtt", appauthor=False)


def absolute_path(text: str) -> Path:
    try:
        return Path(text).expanduser().absolute()
    except RuntimeError:  # there is no home directory
        return Path(text).absolute()


def _given(values: Mapping[str, object]) -> dict[str, str]:
    return {
        name.strip().upper(): value
        for name, value in values.items()
        if isinstance(value, str) and value.strip()
    }


def _from_env_file(name: str) -> dict[str, str]:
    from dotenv.parser import parse_stream

    from devices.textfile import read_text

    bindings = parse_stream(io.StringIO(read_text(Path(name))))
    return _given({binding.key: binding.value for binding in bindings if binding.key})


def _from_config(name: str) -> str | None:
    from devices.textfile import read_document

    data = read_document(Path(name)).data
    given = _given(data) if isinstance(data, dict) else {}
    return given.get("DATA_DIR") or given.get("DATA-DIR")
