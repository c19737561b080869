import itertools
import random

import pytest

from bridge.links.ports import Line
from bridge.modbus.planner import Limits, plan, probes, request_cost
from devices.catalogue import all_profiles, find_profile
from tests.support.images import Image
from tests.support.tables import MODBUS_MODELS


def spans(model, keys, limits):
    blocks = plan(find_profile(model), tuple(keys), limits).blocks
    return [(block.function, block.cells[0].register.address, block.count) for block in blocks]


def cheapest(registers, readable, limits):
    """By trying every way to cut them."""
    costs = []
    for cuts in itertools.product((False, True), repeat=len(registers) - 1):
        edges = [0, *(index + 1 for index, cut in enumerate(cuts) if cut), len(registers)]
        runs = [(registers[a], registers[b - 1]) for a, b in itertools.pairwise(edges)]
        if all(
            last.end - first.address <= limits.max_read
            and all((first.function, address) in readable for address in range(first.address, last.end))
            for first, last in runs
        ):
            costs.append(sum(limits.request_cost + 2 * (last.end - first.address) for first, last in runs))
    return min(costs)


@pytest.mark.parametrize("model", MODBUS_MODELS)
def test_no_plan_is_cheaper(model):
    chance, profile, image = random.Random(model), find_profile(model), Image(model)
    readable = {
        place for place in image.words if "password" not in image.rows or place != image.place("password")
    }
    function = profile.fields["voltage_l1"].register.function
    fields = [
        f for f in profile.fields.values() if f.published and f.register and f.register.function == function
    ]
    fields = sorted({f.register.address: f for f in fields}.values(), key=lambda f: f.register.address)
    for _ in range(40):
        start = chance.randrange(len(fields) - 40)
        chosen = [fields[index] for index in sorted(chance.sample(range(start, start + 40), 8))]
        limits = Limits(chance.choice((20, 40, 120)), chance.choice((21, 29, 60, 140)))
        planned = spans(model, [field.key for field in chosen], limits)
        cost = sum(limits.request_cost + 2 * count for _, _, count in planned)
        assert cost == cheapest([field.register for field in chosen], readable, limits)


def test_a_gap_is_bridged_only_where_that_is_quicker_at_this_baud_rate():
    keys = ("voltage_l1", "active_power_l1")  # 22 registers apart
    slow, fast = (Limits(120, request_cost(Line(baud, "8E1"), 0)) for baud in (9600, 115200))
    assert spans("ipd3100c", keys, slow) == [(3, 0, 2), (3, 24, 2)]
    assert spans("ipd3100c", keys, fast) == [(3, 0, 26)]


def test_optional_rows_are_read_apart_until_they_have_answered():
    keys = (
        "active_energy_import",
        "active_energy_import_t1",
        "active_energy_import_t4",
        "active_energy_export",
    )
    optional = frozenset(key for key, field in find_profile("saci_tcidl3").fields.items() if field.optional)
    assert spans("saci_tcidl3", keys, Limits(100, 29, optional)) == [
        (3, 0x10E, 2),
        (3, 0x110, 8),
        (3, 0x118, 2),
    ]
    assert spans("saci_tcidl3", keys, Limits(100, 29)) == [(3, 0x10E, 12)]


def test_the_first_keys_are_read_first_and_a_value_is_never_split():
    assert spans("ipd3100c", ("clock", "voltage_l1"), Limits(1, 29)) == [(3, 9000, 3), (3, 0, 2)]


@pytest.mark.parametrize(
    "profile", [it for it in all_profiles() if it.protocol == "modbus"], ids=lambda it: it.name
)
def test_every_model_has_probes_that_can_be_told_apart(profile):
    heads = [block.request.reply_head for block in probes(profile)]
    assert len(set(heads)) == len(heads) >= 2
    assert all(block.count <= profile.max_read for block in probes(profile))
