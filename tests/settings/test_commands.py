import json

import pytest

from bridge.cli import main

FILE = """
mqtt: {username: me, password: hunter2, tls: true}
timezone: Europe/Madrid
data_dir: state
meters:
  - {id: main, model: IPD-3005C, port: 'socket://127.0.0.1:1', groups: 'live:0,5, energy', name: Küche}
"""


@pytest.fixture
def run(capsys, tmp_path):
    def run(*words, file=FILE):
        (tmp_path / "s.yaml").write_text(file, "utf-8")
        return main([*words, "--config", "s.yaml"]), *capsys.readouterr()

    return run


def test_check_json_is_masked_and_is_itself_a_settings_file(run, tmp_path):
    status, out, _ = run("check", "--json")
    document = json.loads(out)
    assert status == 0 and "hunter2" not in out
    assert (document["mqtt"]["port"], document["timezone"]) == (8883, "Europe/Madrid")
    expected = {"model": "ipd3100c", "address": 100, "format": "8E1", "interval": 0.5, "access": "read"}
    assert document["meters"]["main"].items() >= (expected | {"groups": ["live", "energy:30"]}).items()
    assert run("check", "--json", file=out) == (0, out, "")
    assert not (tmp_path / "state").exists()


def test_check_shows_each_bus_and_its_load(run):
    status, out, err = run("check", file=FILE.replace("live:0,5", "live:0"))
    assert (status, err) == (0, "")
    assert "socket://127.0.0.1:1" in out and "ipd3100c at address 100" in out
    assert "%, and the rest of the line for main live" in out


def test_check_warns_of_overload(run):
    status, _, err = run("check", file=FILE.replace("live:0,5", "live:10ms"))
    assert status == 0 and "Lengthen the intervals" in err


def test_bad_settings_exit_2(run):
    status, out, err = run("check", "--json", file="mqt: {}")
    assert (status, out) == (2, "") and "Did you mean mqtt?" in err


def test_models_needs_no_settings(run):
    status, out, _ = run("models", "--json", file="broken: [")
    ipd = next(item for item in json.loads(out) if item["name"] == "ipd3100c")
    assert (status, ipd["address"], ipd["format"]) == (0, 100, "8E1")
    assert "cet_pmc_340" in run("models")[1]


def test_models_lists_a_models_keys(run):
    keys = {item["key"]: item for item in json.loads(run("models", "Circutor line-CVM-D32", "--json")[1])}
    assert keys["voltage_l1"].items() >= {"group": "live", "unit": "V", "access": None}.items()
    assert keys["tariff"].items() >= {"access": "operate", "values": "T1, T2, T3, T4"}.items()
    assert "active_energy_import " in run("models", "saci_tcidl3")[1]


def test_models_suggests_a_name(run):
    status, _, err = run("models", "ipd3100")
    assert status == 2 and "Did you mean ipd3100c?" in err
