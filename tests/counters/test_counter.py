"""Each rule of one counter. It is polled every 30 s, and can count 1 kWh in that time."""

import random
from itertools import pairwise

import pytest

from bridge.clocks import Instant
from bridge.counters.counter import Baseline, Bound, Counter, Verdict

BOUND = Bound(rate=1 / 30, step=0.01, lag=2, wrap=1_000_000)
CHRISTMAS = 1_798_200_000
DAY = 86400


class Polled:
    def __init__(self, reading=None, bound=BOUND, interval=30):
        self.now, self.bound, self.interval = Instant(0, CHRISTMAS), bound, interval
        self.counter, self.steps = Counter(), []
        if reading is not None:
            assert self.poll(reading) == [reading]

    def wait(self, seconds, wall=None):
        self.now = Instant(self.now.monotonic + seconds, self.now.wall + seconds if wall is None else wall)

    def read(self, reading):
        return self.counter.observe(reading, self.now, self.bound, 120)

    def poll(self, *readings):
        """The total after each, or None."""
        totals = []
        for reading in readings:
            self.wait(self.interval)
            if (verdict := self.read(reading)) is Verdict.AGAIN:
                verdict = self.read(reading)
            if verdict in (Verdict.RESET, Verdict.JUMP, Verdict.OUTRAN):
                self.steps.append(verdict.name)
            totals.append(
                None if verdict in (Verdict.AGAIN, Verdict.DOUBTED) else self.counter.good.continued
            )
        return totals

    def restart(self, wall):
        good, self.now = self.counter.good, Instant(0, wall)
        self.counter = Counter(Baseline(good.reading, good.offset, Instant(0, good.at.wall), restored=True))


HELD = [None] * 4


def test_the_first_reading_needs_a_second_that_agrees():
    verdicts = list(map(Polled().read, (0, 4000, 4000)))
    assert verdicts == [Verdict.AGAIN, Verdict.AGAIN, Verdict.BELIEVED]


@pytest.mark.parametrize(
    ("start", "readings", "totals", "steps"),
    [
        pytest.param(0, [0, 0], [0, 0], [], id="truly 0"),
        pytest.param(4000, [0, 0, 0, 4000.1], [None, None, None, 4000.1], [], id="booting"),
        pytest.param(4000, [1_004_000, 4000.1], [None, 4000.1], [], id="spike"),
        pytest.param(226.04, [226.02, 226.05], [None, 226.05], [], id="dip"),
        pytest.param(999_999.9, [0.2, 0.3], [1_000_000.2, 1_000_000.3], [], id="wrap"),
        pytest.param(999_999.9, [0, 999_999.95], [None, 999_999.95], [], id="booting just before a wrap"),
        pytest.param(4000, [0, 0.1, 0.2, 0.3, 0.4], [*HELD, 4000.4], ["RESET"], id="reset"),
        pytest.param(4000, [2700] * 5 + [2700.5], [*HELD, 4000, 4000.5], ["RESET"], id="one phase reset"),
        pytest.param(4000, [9000] * 5 + [9000.5], [*HELD, 4000, 4000.5], ["JUMP"], id="preset"),
        pytest.param(4000, [5, 5.1, 0, 5.3, 5.4], [*HELD, 4000.4], ["RESET"], id="glitch during a reset"),
        pytest.param(4000, [0, 9000, 7000, 5000, 0, 8000, 0], [None] * 7, [], id="no majority"),
        pytest.param(
            4000, [0] * 5 + [4002] * 5, [*HELD, 4000, *HELD, 4002], ["RESET", "JUMP"], id="long boot"
        ),
        pytest.param(
            4000, [9000] * 5 + [4002] * 5, [*HELD, 4000, *HELD, 4002], ["JUMP", "RESET"], id="stuck high"
        ),
        pytest.param(
            226.04, [226.02] * 5 + [226.04, 226.05], [*HELD, 226.04, 226.04, 226.05], ["RESET"], id="long dip"
        ),
        pytest.param(
            4000.01,
            [987_654_321_098.76] * 5 + [987_654_321_098.77],
            [*HELD, 4000.01, 4000.02],
            ["JUMP"],
            id="a huge offset keeps the decimals",
        ),
    ],
)
def test_what_is_believed(start, readings, totals, steps):
    meter = Polled(start)
    assert meter.poll(*readings) == totals
    assert meter.steps == steps


def test_a_step_needs_three_readings_however_slow_the_polls():
    assert Polled(4000, interval=3600).poll(0, 0, 0) == [None, None, 4000]


def test_a_long_rise_is_read_twice():
    meter = Polled(4000)
    meter.wait(7 * DAY)
    assert list(map(meter.read, (9000, 4400, 4400))) == [Verdict.AGAIN, Verdict.AGAIN, Verdict.BELIEVED]


@pytest.mark.parametrize(
    ("wall", "totals"),
    [(CHRISTMAS + 7 * DAY, [4400] * 5), (0, [*HELD, 4400]), (CHRISTMAS - DAY, [*HELD, 4400])],
    ids=["a week later", "1970", "set back"],
)
def test_energy_from_when_the_bridge_was_off_is_counted(wall, totals):
    meter = Polled(4000)
    meter.restart(wall)
    assert meter.poll(*[4400] * 5) == totals


def test_a_step_of_the_hosts_clock_does_not_excuse_a_jump():
    meter = Polled(4000)
    meter.wait(0, wall=CHRISTMAS + 365 * DAY)
    assert meter.poll(*[4400] * 5) == [*HELD, 4000]


def test_a_reset_in_a_long_outage_is_no_wrap():
    meter = Polled(4000)
    meter.wait(400 * DAY)
    assert meter.poll(*[3] * 5) == [*HELD, 4000]


def test_a_wrap_is_counted_while_the_host_has_no_clock():
    meter = Polled(999_900)
    meter.restart(0)
    assert meter.poll(*[300] * 5) == [*HELD, 1_000_300]


def test_a_false_zero_is_not_counted_again_after_an_outage():
    meter = Polled(4000)
    meter.poll(*[0] * 5)
    meter.wait(7 * DAY)
    assert meter.poll(4400) == [4400]


def test_a_bound_that_is_too_tight_gives_way_and_nothing_is_lost():
    meter = Polled(4000)
    assert meter.poll(*range(4010, 4130, 10))[-3:] == [None, 4110, 4120]
    assert meter.steps == ["OUTRAN"]


@pytest.mark.parametrize("can_fall", [False, True])
def test_garbage_is_never_believed(can_fall):
    meter, chance = Polled(4000, BOUND._replace(can_fall=can_fall)), random.Random(1)
    assert set(meter.poll(*(chance.uniform(5000, 4e7) for _ in range(3000)))) == {None}
    assert meter.poll(4001) == [4001]


def test_a_balance_may_fall_within_its_bound():
    meter = Polled(0.5, BOUND._replace(can_fall=True))
    assert meter.poll(-0.4, -900, -1.2) == [-0.4, None, -1.2]


def test_a_meter_may_save_up_what_it_shows():
    meter = Polled(4000, BOUND._replace(lag=900))
    assert meter.poll(*[4000] * 30, 4025, 4050)[-2:] == [4025, None]


def test_totals_never_fall_whatever_is_read():
    chance, meter = random.Random(2), Polled(4000)
    values = (0, 0.01, 0.5, 3, 3.5, 4000, 4000.01, 4000.7, 4003, 999_999.9, 5e9)
    readings = [it for _ in range(5000) for it in [chance.choice(values)] * chance.choice((1, 2, 5, 6))]
    totals = [total for total in meter.poll(*readings) if total is not None]
    assert len(totals) > 1000
    assert all(old <= new for old, new in pairwise(totals))
