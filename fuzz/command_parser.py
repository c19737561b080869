"""Coverage-guided fuzzing of commands: any payload gives a CommandError, or a value that may be written.

pip install atheris
python fuzz/command_parser.py -max_total_time=600 -max_len=200 [CORPUS_DIRECTORY]
"""

import contextlib
import json
import sys
from fractions import Fraction
from zoneinfo import ZoneInfo

import atheris

with atheris.instrument_imports(include=["bridge.commands", "devices.codecs", "devices.wire_types"]):
    from bridge.commands.checks import NOW, checked_value
    from bridge.commands.payload import parse_payload
    from bridge.commands.results import CommandError
    from devices import codecs
    from devices.catalogue import all_profiles
    from devices.wire_types import Form

ZONE = ZoneInfo("Europe/Madrid")
WRITABLE = (field for profile in all_profiles() for field in profile.fields.values() if field.access)
FIELDS = list(
    {(f.form, f.register and f.register.type.name, f.scale, f.allowed): f for f in WRITABLE}.values()
)
WRAPPINGS = (
    b"%s",
    b'{"value":%s}',
    b'{"value":"%s","id":1}',
    b'{"value":1,"id":%s}',
    b"2027-03-28T02%s",
    b"1e%s",
)


def check(data: bytes) -> None:
    if len(data) < 2:
        return
    field = FIELDS[data[0] % len(FIELDS)]
    with contextlib.suppress(CommandError):
        payload = parse_payload(WRAPPINGS[data[1] % len(WRAPPINGS)] % data[2:])
        json.dumps(payload.id, allow_nan=False)
        value = checked_value(field, payload.members.get("value"), "main", ZONE)
        if field.form is Form.NUMBER:
            assert any(float(low) <= value <= float(high) for low, high in field.allowed.ranges)
        if field.register and field.form is not Form.ACTION and value != NOW:
            again = codecs.decode(field, codecs.encode(field, value))
            if field.form is not Form.NUMBER:
                assert again == value
            elif again is not None:
                assert abs(Fraction(again) - Fraction(value)) <= max(field.scale, abs(value) * 1e-6)


if __name__ == "__main__":
    atheris.Setup(sys.argv, check)
    atheris.Fuzz()
