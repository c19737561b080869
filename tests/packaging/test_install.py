"""Installed into a fresh environment that has only the declared dependencies, and run far from the checkout.

Nothing is downloaded: the dependencies are linked in from the environment that runs the tests.
"""

import re
import subprocess
import sys
import tomllib
from importlib.metadata import distribution

import pytest
from packaging.requirements import Requirement

from bridge.demo.setup import demo_profiles
from tests.support.process import clean_environment
from tests.support.requirements import ROOT, require
from tests.support.wait import TIMEOUT, wait_for

pytest.importorskip("hatchling")

OFFLINE = ("--no-index", "--disable-pip-version-check")
ENVIRONMENT = clean_environment({"PYTHONPATH": ""})


def run(folder, *command):
    done = subprocess.run(command, cwd=folder, env=ENVIRONMENT, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def needed(requirements, extras=()):
    """The installed distributions that meet these requirements, and theirs in turn."""
    for wanted in map(Requirement, requirements):
        if not wanted.marker or any(wanted.marker.evaluate({"extra": it}) for it in ("", *extras)):
            yield (found := distribution(wanted.name))
            yield from needed(found.requires or (), wanted.extras)


def link_dependencies(site):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    for found in needed([*project["dependencies"], *project["optional-dependencies"]["demo"]]):
        for name in {file.parts[0] for file in found.files} - {"..", "__pycache__"}:
            if not (site / name).exists():
                (site / name).symlink_to(found.locate_file(name))


def assert_it_installs_and_runs_the_demo(folder):
    (wheel,) = (folder / "dist").glob("*.whl")
    run(folder, sys.executable, "-m", "venv", "--without-pip", "venv")
    (site,) = folder.glob("venv/lib/*/site-packages")
    link_dependencies(site)
    pip = sys.executable, "-m", "pip", "--python", "venv/bin/python"
    run(folder, *pip, "install", *OFFLINE, "--no-compile", f"{wheel}[demo]")
    assert str(folder) in run(folder, "venv/bin/python", "-c", "import bridge; print(bridge.__file__)")
    static = {file.name for file in (site / "bridge/web/static").iterdir()}
    assert static >= {"index.html", "main.js", "base.css", "icon.svg"}

    output, command = folder / "output", ["venv/bin/meter2mqtt", "demo"]
    with (
        output.open("w") as file,
        subprocess.Popen(command, cwd=folder, env=ENVIRONMENT, stdout=file, stderr=file) as demo,
    ):
        try:
            for meter in demo_profiles():
                line = re.compile(rf"{meter}\b.*\d kWh")
                wait_for(lambda line=line: line.search(output.read_text("utf-8")), 60, output.read_text)
            demo.terminate()
            assert demo.wait(TIMEOUT) == 0
        finally:
            demo.kill()


def test_a_wheel(tmp_path):
    # By way of the source distribution, which is thereby tested too.
    run(tmp_path, sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", ROOT)
    assert_it_installs_and_runs_the_demo(tmp_path)


def test_the_last_commit(tmp_path):
    require("git")
    url = ROOT.as_uri().replace("file://", "git+file://localhost")
    options = "--no-build-isolation", "--no-deps", "--wheel-dir", "dist"
    run(tmp_path, sys.executable, "-m", "pip", "wheel", *OFFLINE, *options, url)
    assert_it_installs_and_runs_the_demo(tmp_path)
