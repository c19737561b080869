"""The rules of the layout, checked on the source."""

import ast
import re

import pytest

from devices.catalogue import all_profiles
from tests.support.requirements import ROOT

LAYERS = ("bridge", "discovery", "devices")  # each may import only those after it
PURE_MODULES = {
    "collections",
    "dataclasses",
    "enum",
    "fnmatch",
    "fractions",
    "functools",
    "math",
    "re",
    "typing",
}
PURE_DEVICES = {"devices.codecs", "devices.profile", "devices.vocabulary", "devices.wire_types"}


def sources(package):
    found = sorted((ROOT / package).rglob("*.py"))
    assert found
    return {path.relative_to(ROOT).as_posix(): path.read_text("utf-8") for path in found}


def imports(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module


@pytest.mark.parametrize("package", LAYERS)
def test_imports_run_one_way(package):
    forbidden = {*LAYERS[: LAYERS.index(package)], "tests", "benchmarks"}
    found = [
        f"{path} imports {name}"
        for path, source in sources(package).items()
        for name in imports(source)
        if name.partition(".")[0] in forbidden
    ]
    assert found == []


def test_discovery_does_no_io():
    for path, source in sources("discovery").items():
        for name in imports(source):
            assert name in PURE_DEVICES or name.partition(".")[0] in {*PURE_MODULES, "discovery"}, path
        names = {node.id for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Name)}
        assert not names & {"open", "print", "input", "__import__"}, path


def test_only_devices_names_a_model():
    """The demo has to choose its meters. An example in a message comes from the catalogue."""
    names = {name for profile in all_profiles() for name in (profile.name, *profile.aliases)}
    # A name such as "M-Bus meter" is ordinary speech. One with a digit is a product.
    names |= {profile.model for profile in all_profiles() if re.search(r"\d", profile.model)}
    pattern = re.compile("|".join(map(re.escape, names)), re.IGNORECASE)
    found = [
        f"{path} names {name}"
        for path, source in (sources("bridge") | sources("discovery")).items()
        if not re.search(r"/demo(\.py|/)", path)
        for name in pattern.findall(source)
    ]
    assert found == []
