import pytest

from devices.loader import load_profile
from devices.textfile import FileError

PROFILE = """
format_version: 1
manufacturer: Acme
model: One
mbus:
  manufacturer: ACM
  keys:
    voltage: {scale: 0.1}
    tariff: {group: status, labels: {1: T1}, access: operate, write: {dib: 01, vib: FF 13}}
  telegrams:
    1: {records: [voltage, tariff]}
"""


def load(tmp_path, text):
    (tmp_path / "acme.yaml").write_text(text)
    return load_profile(tmp_path / "acme.yaml")


def test_a_small_profile(tmp_path):
    profile = load(tmp_path, PROFILE)
    assert (profile.protocol, profile.address, profile.baud, profile.open_ended) == ("mbus", 0, 2400, False)
    assert profile.layout.commands["tariff"].head == b"\xff\x13"


@pytest.mark.parametrize(
    ("old", "new", "why"),
    [
        ("[voltage, tariff]", "[current, tariff]", "current must be both under keys and in a telegram"),
        ("    1:", "    128:", "15"),
        ("    1:", "    2: {records: [tariff, voltage]}\n    1:", "cannot be told apart"),
        ("FF 13", "FF 1", "bytes in hex"),
        ("dib: 01, ", "", "needs a dib"),
        ("dib: 01, ", "dib: 01, vib_of: nothing, ", "must be in a telegram"),
        ("access: operate, ", "", "go together"),
        ("scale: 0.1", "bytes: [4]", "bytes"),
        ("  manufacturer: ACM\n", "", "need a manufacturer"),
        ("mbus:", "modbus: {address: 1}\nmbus:", "either"),
    ],
)
def test_mistakes(old, new, why, tmp_path):
    with pytest.raises(FileError, match=why):
        load(tmp_path, PROFILE.replace(old, new))
