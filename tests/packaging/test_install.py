"""Installed as a user would, into a fresh environment, and run far from the checkout."""

import re
import subprocess
import sys

import pytest

from bridge.demo.setup import demo_profiles
from tests.support.process import clean_environment
from tests.support.requirements import ROOT, require

pytestmark = pytest.mark.timeout(600)  # they download


def run(folder, *command):
    environment = clean_environment()
    del environment["PYTHONPATH"]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install_and_run_the_demo(folder, url):
    run(folder, sys.executable, "-m", "venv", "venv")
    run(folder, "venv/bin/pip", "install", "--no-compile", f"meter2mqtt[demo] @ {url}")
    assert str(folder) in run(folder, "venv/bin/python", "-c", "import bridge; print(bridge.__file__)")
    (installed,) = folder.glob("venv/lib/*/site-packages/bridge/web/static")
    assert {file.name for file in installed.iterdir()} >= {"index.html", "main.js", "base.css", "icon.svg"}
    output = run(folder, "venv/bin/meter2mqtt", "demo", "--seconds", "8")
    for meter in demo_profiles():
        assert re.search(rf"{meter}\b.*\d kWh", output), output


def test_a_wheel(tmp_path):
    # By way of the source distribution, which is thereby tested too.
    run(tmp_path, sys.executable, "-m", "build", "--outdir", "dist", ROOT)
    (wheel,) = (tmp_path / "dist").glob("*.whl")
    install_and_run_the_demo(tmp_path, wheel.as_uri())


def test_the_last_commit(tmp_path):
    require("git")
    # Older versions of pip take a URL after @ only with a host.
    install_and_run_the_demo(tmp_path, ROOT.as_uri().replace("file://", "git+file://localhost"))
