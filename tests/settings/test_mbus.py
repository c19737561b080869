import json

import pytest

from bridge.protocols import expected_load
from bridge.settings.effective import effective_settings


def meters(*entries, model="mbus_generic"):
    lines = (f"  m{n}: {{model: {model}, port: /dev/ttyUSB0, {it}}}" for n, it in enumerate(entries))
    return "\n".join(("meters:", *lines))


def test_ids_keep_their_digits_and_take_no_primary_address(load):
    settings = load(meters("secondary_address: 00068526", "secondary_address: 0500023e", "address: 0"))
    assert [it.secondary_address for it in settings.meters.values()] == ["00068526", "0500023E", None]
    assert list(settings.meters["m0"].intervals) == ["live", "status", "energy"]
    effective = effective_settings(settings)
    assert effective_settings(load(json.dumps(effective), name="s.json")) == effective


@pytest.mark.parametrize(
    ("file", "why"),
    [
        (meters("secondary_address: 68526"), "8 digits"),
        (meters("secondary_address: 1234567G"), "8 digits"),
        (meters("secondary_address: 12345678, address: 0"), "instead of address"),
        (meters("secondary_address: 1234567a", "secondary_address: 1234567A"), "taken by m0"),
        (meters("secondary_address: 12345678", model="ipd3100c"), "is for M-Bus"),
        (meters("address: 253"), "0 to 250"),
    ],
)
def test_mistakes(file, why, refusal):
    assert why in refusal(file)


@pytest.mark.parametrize(("model", "bytes_a_poll"), [("mbus_generic", 272), ("socomec_countis_e45", 282)])
def test_the_expected_load_is_the_frames_and_a_little_more(model, bytes_a_poll, load):
    (bus,) = load(meters("groups: live", model=model)).buses.values()
    assert 1 < expected_load(bus) / (bytes_a_poll * 11 / 2400 / 5) < 1.15
