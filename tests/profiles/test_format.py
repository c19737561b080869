"""The profile format: its mistakes, its encodings, its JSON Schema and its reference."""

import json

import pytest
import yaml
from jsonschema import Draft202012Validator
from ruamel.yaml import YAML

from devices import schema
from devices.catalogue import Catalogue
from devices.textfile import FileError
from devices.wire_types import TYPE_NAMES
from script.generate_schema import SCHEMA_FILE, schema_text
from tests.profiles.examples import EXAMPLES, PAGE, TUTORIAL
from tests.support.requirements import ROOT

VOLTAGE = "voltage: {at: 0, type: u16, scale: 0.1}"
BUILT_IN = {path.stem: path.read_text("utf-8") for path in sorted((ROOT / "devices/profiles").glob("*.yaml"))}


def load(folder, data):
    (folder / "acme_em1.yaml").write_bytes(data if isinstance(data, bytes) else data.encode())
    return Catalogue(folder).find("acme_em1")


@pytest.mark.parametrize(
    ("old", "new", "line", "said"),
    [
        ("at: 1, type: u32", "at: 0, type: u32", 13, "current overlaps voltage at 0x0000. Check addresses"),
        ("type: f32", "type: float32", 14, "there is no type float32. Write f32"),
        ("type: f32", "type: bcd", 14, "Give one of u16, s16"),
        ("type: f32, ", "", 14, "it has no type"),
        (
            "scale: 1000",
            "unit: kW",
            14,
            "is in W on every meter. Remove unit, and multiply its scale by 1000",
        ),
        ("100, type: u32", "100, unit: Wh, type: u32", 16, "multiply its scale by 0.001"),
        ("voltage:", "voltge:", 12, "Check its spelling (voltage…), or give it a unit"),
        ("voltage:", "Voltage L1:", 12, "cannot be a key"),
        ("current:", "active_energy_import:", 16, "defined twice, first on line 13"),
        ("word_order", "wordorder", 10, "wordorder: is not known here. Did you mean word_order?"),
        ("low_first", "little", 10, "must be 'high_first' or 'low_first'"),
        ("at: 3, ", "", 14, "at: is missing"),
        ("at: 3,", "at: 3h,", 14, "must be a whole number, such as 72 or 0x0048"),
        ("at: 3,", "at: 300004,", 14, "65535"),
        ("scale: 1000", "scale: 1e999", 14, "must be a number"),
        ("scale: 1000", "scale: 0", 14, "cannot have a scale or a step of 0"),
        ("scale: 1000", "offset: 5", 14, "is no integer"),
        ("scale: 1000", "multiply_by: ct_ratio", 14, "ct_ratio, so that needs a row"),
        ("scale: 1000", "access: full", 14, "an input register cannot be written"),
        ("scale: 1000", "fallback: {at: 1}", 14, "overlaps current"),
        ("type: f32", "type: ascii4", 14, "is a number"),
        ("9999", "0x80000", 15, "does not fit the type s16"),
        ("function: 3", "function: 6", 21, "must be 3 or 4"),
        ("group: info", "group: infos", 21, "must be one of live"),
        ("group: info", "group: secret", 6, "never read"),
        ("labels: {1: T1, 2: T2}", "allowed: 1..1e999999999", 22, "allowed takes numbers"),
        ("labels: {1: T1, 2: T2}", "toggle: 1", 22, "needs two labels"),
        ("{1: T1, 2: T2}", "{one: T1}", 22, "whole number"),
        ("{meter_code: 0x0E01}", "{code: 1}", 6, "code is no key of this profile"),
        ("{meter_code: 0x0E01}", "{tariff: 1}", 6, "tariff is never 1. Give one of T1, T2"),
        ("max_power: 11000", "power_factor_follows_power: {when: x}", 5, "is: is missing"),
        ("max_power: 11000", "power_factor_follows_power: maybe", 5, "must be true or false"),
        ("format: 8E1", "format: 7E1", 4, "such as 8N1"),
        ("format_version: 1", "format_version: 2", 1, "update meter2mqtt"),
        ("max_power: 11000", "extends: sdm12", 5, "Did you mean eastron_sdm120?"),
        ("max_power: 11000", "extends: mbus_generic", 5, "another protocol"),
        ("max_power: 11000", "extends: carlo_gavazzi_em24", 14, "Add `remove: voltage_l2`"),
        ("max_power: 11000", "remove: nothing", 5, "matches no key"),
        ("  - function: 4", "  - function 4", 10, "not valid YAML"),
        (VOLTAGE, "voltage:", 12, "is empty"),
        (VOLTAGE, "v{0..999}_{0..999}: {at: 0, type: u16, unit: V}", 12, "more than 20000 keys"),
        (VOLTAGE, "voltage_l{3..1}: {at: 0, type: u16}", 12, "counts down"),
    ],
)
def test_a_mistake_has_its_file_line_and_fix(old, new, line, said, folder):
    assert old in TUTORIAL
    with pytest.raises(FileError) as caught:
        load(folder, TUTORIAL.replace(old, new, 1))
    assert str(caught.value).startswith(f"{folder / 'acme_em1.yaml'}, line {line}: ")
    assert said in str(caught.value)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "is no profile"),
        ("meters: {}", "is no profile"),
        ("format_version: 1", "give a manufacturer and a model"),
        (TUTORIAL.replace("    rows:", "    optional: true\n    rows:"), "at least one row"),
        (TUTORIAL + "#" * 1_000_000, "over 1 MB"),
        ("format_version: 1\nextends: ipd3100c\nremove: ct_input", "wiring depends on ct_input. Keep that"),
        ("format_version: 1\nextends: chint_dtsu666\nremove: ct_ratio", "is scaled by ct_ratio"),
        ("format_version: 1\nextends: acme_em1", "there is no model"),
    ],
    ids=lambda text: text[-30:],
)
def test_a_mistake_of_the_whole_file(text, said, folder):
    with pytest.raises(FileError, match=said):
        load(folder, text)


def test_every_built_in_alias_finds_its_model():
    catalogue = Catalogue()
    found = {(it.name, catalogue.find(alias).name) for it in catalogue.profiles() for alias in it.aliases}
    assert found and all(name == other for name, other in found)


def test_two_files_cannot_name_one_model(folder):
    (folder / "Acme-EM1.yml").write_text(TUTORIAL, "utf-8")
    with pytest.raises(FileError, match="names the same model"):
        Catalogue(folder).find("acme_em1")


def test_no_value_in_any_place_gives_a_traceback(folder):
    def variants(node):
        yield from (None, "", "x", "-1", "0", [], {}, ["x"], {"x": "x"})
        for name in node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
            for other in variants(node[name]):
                (changed := node.copy())[name] = other
                yield changed

    refused = 0
    for text in (TUTORIAL, BUILT_IN["chint_dtsu666"], *EXAMPLES):
        for variant in variants(YAML(typ="base").load(text)):
            try:
                load(folder, json.dumps(variant))
            except FileError:
                refused += 1
    assert refused > 500


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"], ids=["LF", "CRLF", "CR"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_every_ordinary_encoding_loads_the_same(encoding, newline, folder):
    plain, saved = load(folder, TUTORIAL), load(folder, TUTORIAL.replace("\n", newline).encode(encoding))
    assert repr(saved) == repr(plain) and saved.fields["temperature"].unit == "°C"


@pytest.mark.parametrize("text", EXAMPLES, ids=range(len(EXAMPLES)))
def test_the_examples_load(text, folder):
    assert "active_energy_import" in load(folder, text).groups["energy"]


def test_the_reference_has_every_entry_and_type():
    parts = [it for it in vars(schema).values() if isinstance(it, type) and it.__module__ == schema.__name__]
    names = {field.alias or name for part in parts for name, field in part.model_fields.items()}
    assert [name for name in names if f"`{name}`" not in PAGE and f"{name}: " not in PAGE] == []
    assert [name for name in TYPE_NAMES if f"`{name.split()[0]}`" not in PAGE] == []


def schema_errors(text):
    """ruamel.yaml reads YAML 1.2, as editors do."""
    validator = Draft202012Validator(json.loads(SCHEMA_FILE.read_text("utf-8")))
    return [error.message for error in validator.iter_errors(json.loads(json.dumps(YAML().load(text))))]


def test_the_json_schema_is_current_and_valid():
    assert SCHEMA_FILE.read_text("utf-8") == schema_text(), "run script/docs"
    Draft202012Validator.check_schema(json.loads(schema_text()))


@pytest.mark.parametrize("text", [*BUILT_IN.values(), TUTORIAL, *EXAMPLES], ids=lambda text: str(len(text)))
def test_the_json_schema_takes_every_profile(text):
    assert schema_errors(text) == []


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("word_order", "wordorder"),
        ("low_first", "little"),
        ("at: 3, ", ""),
        ("at: 3,", "at: 300004,"),
        ("group: info", "group: infos"),
        ("max_read: 40", "max_read: 400"),
        ("model: EM1", ""),
        ("format_version: 1", "format_version: 2"),
    ],
)
def test_the_json_schema_finds_mistakes(old, new):
    assert schema_errors(TUTORIAL.replace(old, new))


@pytest.mark.parametrize("loader", [yaml.CSafeLoader, yaml.SafeLoader])
def test_half_a_surrogate_pair_is_refused_with_or_without_libyaml(tmp_path, monkeypatch, loader):
    monkeypatch.setattr("devices.textfile._Loader", loader)
    with pytest.raises(FileError, match=r"line 1: .*escape"):
        load(tmp_path, 'model: "EM\\ud800"\n')
