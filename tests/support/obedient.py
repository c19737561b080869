"""Fake meters that do what their manuals say to the writes that are more than a stored value."""

import struct

from tests.support.line import FakeMeter

_CLEARS = {
    "saci_tcidl3": {},
    "circutor_line_cvm_d32": {
        0x0834: ("_energy", "cost_", "co2_", "operating_time"),
        0x0848: ("_energy", "_count"),
        0x0849: ("_energy",),
        0x2B5C: ("_count",),
    },
    "ipd3100c": {
        9601: ("_energy",),
        9607: ("operating_time",),
        9608: ("_energy", "operating_time", "pulse_count"),
        9609: ("pulse_count_1",),
        9610: ("pulse_count_2",),
        9611: ("pulse_count_3",),
        9614: ("change_count",),
    },
}


class ObedientMeter(FakeMeter):
    def store(self, request):
        address, word = request.address, int.from_bytes(request.data[:2])
        if self.model == "saci_tcidl3" and address == 0x2001:
            kinds = ("active",) * bool(word & 0x1000) + ("reactive",) * bool(word & 0x2000)
            self._clear(key for key in self.rows if key.startswith(kinds) and key.endswith("_partial"))
        elif parts := _CLEARS[self.model].get(address):
            self._clear(key for key in self.rows if any(part in key for part in parts))
        elif self.model == "circutor_line_cvm_d32" and address == 0x59DC:
            self.set_raw("tariff", word)
        elif self.model == "ipd3100c" and address == 7008:
            self.words[3, 7005] ^= word == 0xFF00
        else:
            super().store(request)
            if (3, address) == self.place("bus_address"):
                (self.address,) = struct.unpack(">H", request.data)

    def _clear(self, keys):
        for key in keys:
            if self.rows[key]["group"] != "settings":
                self.set_raw(key, 0)
