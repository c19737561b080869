import json

import pytest

from tests.profiles.examples import TUTORIAL
from tests.support.process import cli


@pytest.fixture
def folder(tmp_path):
    """A `profiles_dir` with the tutorial's profile."""
    (tmp_path / "profiles").mkdir()
    (tmp_path / "profiles" / "acme_em1.yaml").write_text(TUTORIAL, "utf-8")
    return tmp_path / "profiles"


@pytest.fixture
def command(folder):
    """command("read", "--json", m={…}) runs the program with `folder` and those meters."""

    def run(*words, **meters):
        settings = {"profiles_dir": str(folder), "data_dir": str(folder.parent), "timezone": "UTC"}
        file = folder.parent / "settings.json"
        file.write_text(json.dumps(settings | {"meters": meters}))
        return cli(*words, "--config", file)

    return run
