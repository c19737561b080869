"""The scheduler's decisions, on a line whose every request takes 0.1 s of made-up time."""

import math

import pytest

from bridge.polling.priority import Claim, choose
from bridge.polling.timetable import Timetable

REQUEST = 0.1


def play(polls, seconds):
    """`polls` maps names to (interval, requests). Gives when each poll fell due, began and ended."""
    tables, under_way, log = {name: Timetable() for name in polls}, {}, {name: [] for name in polls}
    for name, table in tables.items():
        table.start(0, {name: polls[name][0]})
    now, just_ended, rested_at = 0.0, math.inf, 0.0
    while now < seconds:
        claims = {name: Claim(polls[name][0], job["due"], job["last"]) for name, job in under_way.items()}
        claims |= {
            name: Claim(*table.waiting(now)) for name, table in tables.items() if table.next_due <= now
        }
        if not claims:
            now = rested_at = min(table.next_due for table in tables.values())
            continue
        name = list(claims)[choose(list(claims.values()), now, just_ended, rested_at)]
        if name not in under_way:
            tables[name].take(now)
            under_way[name] = {"due": claims[name].due, "began": now, "left": polls[name][1]}
        job, now = under_way[name], now + REQUEST
        job["left"], job["last"] = job["left"] - 1, now
        just_ended = math.inf if job["left"] else claims[name].rank
        if not job["left"]:
            tables[name].finish(name, now)
            log[name].append((job["due"], job["began"], now))
            del under_way[name]
    return log


def test_a_day_keeps_to_the_grid():
    log = play({"live": (5, 1), "energy": (30, 3)}, 86400)
    assert [due for due, _, _ in log["live"]] == list(range(0, 86400, 5))
    assert len(log["energy"]) == 2880


def test_live_is_never_late_by_more_than_one_request_of_a_slow_group():
    log = play({"live": (1, 3), "harmonics": (300, 12), "extremes": (60, 24), "demand": (7.77, 15)}, 3000)
    assert max(began - due for due, began, _ in log["live"]) <= REQUEST + 1e-6
    assert max(ended - began for _, began, ended in log["live"]) == pytest.approx(3 * REQUEST)
    assert len(log["harmonics"]) == 10


def test_as_fast_as_the_line_allows_leaves_timed_groups_on_time():
    log = play({"a": (0, 1), "b": (0, 1), "energy": (30, 3)}, 3000)
    assert len(log["energy"]) == 100
    assert len(log["a"]) == pytest.approx((3000 / REQUEST - 300) / 2, abs=2)


def test_an_overloaded_line_slows_all_and_starves_none():
    log = play({f"live{n}": (1, 2) for n in range(20)} | {"energy": (30, 3), "harmonics": (300, 12)}, 3000)
    lives = [len(polls) for name, polls in log.items() if name.startswith("live")]
    assert min(lives) > 0.9 * max(lives)
    assert min(lives) > 700
    assert len(log["energy"]) > 50
    assert len(log["harmonics"]) >= 5


def test_groups_that_are_due_together_are_taken_together_and_missed_turns_are_not_made_up():
    table = Timetable()
    table.start(100, {"energy": 30, "live": 5, "info": 3600}, done=("info",))
    assert table.take(100) == ("live", "energy")
    table.finish("live", 100.2)
    table.finish("energy", 100.4)
    assert table.take(172) == ("live", "energy")
    table.finish("live", 172.2)
    assert (table.next_due, table.missed) == (175, 13)


def test_a_group_can_be_hurried_whether_or_not_it_is_polled():
    table = Timetable()
    table.start(0, {"live": 5})
    table.hurry("demand", 0)
    assert table.take(0) == ("demand", "live")
    table.finish("demand", 1)
    table.finish("live", 1)
    assert table.take(1000) == ("live",)
