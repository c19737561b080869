import os

import pytest

from bridge.errors import UsageError
from bridge.settings import load_settings


@pytest.fixture(autouse=True)
def _own_directory_and_variables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("METER2MQTT_")]:
        monkeypatch.delenv(name)


@pytest.fixture
def load(tmp_path):
    """Loads a file's text or bytes, an env file's, and variables named without their prefix."""

    def write(name, content):
        if content is None:
            return None
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return name

    def load(file=None, env=None, name="s.yaml", **variables):
        environ = {key if key == "TZ" else f"METER2MQTT_{key}": value for key, value in variables.items()}
        return load_settings(write(name, file), write("s.env", env), environ)

    return load


@pytest.fixture
def refusal(load):
    def refusal(*args, **variables):
        with pytest.raises(UsageError) as caught:
            load(*args, **variables)
        return str(caught.value)

    return refusal
