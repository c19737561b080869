"""Months of a meter's life with everything going wrong, against the energy that truly flowed."""

import json
import random

import pytest

from bridge.clocks import Instant
from bridge.counters.guard import Guard, Screening
from devices.catalogue import find_profile

FIELD = find_profile("saci_tcidl3").fields["active_energy_import"]
KEY, WATTS, CONFIRM = FIELD.key, 83_000, 120
RANGE = 100_000_000  # energy is in hundredths of a kWh here
DAY = 86400


class Site:
    def __init__(self, seed, interval):
        self.chance, self.interval = random.Random(seed), interval
        self.now = Instant(0, 1_798_200_000)
        self.register, self.serial = RANGE - self.chance.randrange(1, 100_000), 1
        self.flowed = self.watts = 0
        self.guard = Guard(None, CONFIRM, self.now)
        self.disk = self.broker = self.total = self.first_total = None
        self.may_lose = self.flowed_at_first = self.held = 0
        self.wraps = 0

    def pass_time(self, seconds):
        if self.chance.random() < 0.05:
            self.watts = self.chance.choice([0, 200, 3000, 20_000])
        energy = round(self.watts * seconds / 36_000)
        self.wraps += self.register + energy >= RANGE
        self.register, self.flowed = (self.register + energy) % RANGE, self.flowed + energy
        self.now = Instant(self.now.monotonic + seconds, self.now.wall + seconds)

    def poll(self, shown=None, glitches=True):
        """As the bridge does it: read again when asked to. `shown` is a false reading that persists."""
        self.pass_time(self.interval)
        true = self.register / 100
        readings = [true if shown is None else shown] * 3
        if glitches and self.chance.random() < 0.03:
            readings[0] = self.chance.choice([0, None, true + 1e6, max(true - 0.02, 0), 1.8e17])
        outcome = Screening()
        for reading in readings:
            self.guard.screen({FIELD: reading}, self.now, WATTS, 0, outcome)
            if not outcome.again:
                break
        if self.guard.must_save or self.chance.random() < self.interval / 900:
            self.save()
        if not self.guard.believes(KEY, reading):
            self.held += reading == true
            assert self.held <= CONFIRM / self.interval + 10, "a good reading is held for good"
            return False
        total = round(self.guard.continued(KEY) * 100)
        if self.total is None:
            self.first_total, self.flowed_at_first = total, self.flowed
        assert total >= (self.total or 0)
        self.total, self.held, self.broker = total, 0, (self.guard.snapshot(), self.guard.serial)
        assert self.lost >= 0, "energy was booked that never flowed"
        return reading == true

    @property
    def lost(self):
        return (self.flowed - self.flowed_at_first) - (self.total - self.first_total)

    def settle(self):
        while not self.poll():
            pass

    def save(self):
        self.guard.must_save = False
        self.disk = json.dumps({"serial": self.guard.serial, "counters": self.guard.snapshot(), "facts": {}})

    def step_to(self, register):
        """What flows up to the first reading after a step cannot be known: one poll's worth."""
        before, self.register = self.flowed, register
        self.poll(glitches=False)
        self.may_lose += self.flowed - before

    def reset(self):
        if self.register > 10_000 and self.register < RANGE * 0.9:
            self.step_to(self.chance.choice([0, self.register * 2 // 3]))

    def preset(self):
        if self.register < RANGE * 0.8:
            self.step_to(self.chance.choice([self.register + 1_000_000, RANGE - 20_000]))

    def swap(self):
        self.serial += 1
        assert self.guard.is_another_meter(str(self.serial))
        self.guard.replace_meter(str(self.serial))
        self.step_to(self.chance.choice([300, 5_000_000, RANGE - 20_000]))

    def boot(self):
        # A wrap behind false zeros looks just like a reset.
        if 100_000 < self.register < RANGE - 5000:
            for _ in range(self.chance.randint(1, 12)):
                self.poll(shown=0, glitches=False)

    def outage(self):
        self.pass_time(self.chance.choice([10, 600, DAY, 6 * DAY]))

    def restart(self):
        how = self.chance.choice(["stopped", "killed", "no volume"])
        if how == "stopped":
            self.save()
        self.outage()
        wall = 1_798_200_000 + self.now.monotonic if self.chance.random() < 0.8 else 0
        self.now = self.now._replace(wall=wall)
        stored = None if how == "no volume" else json.loads(self.disk)
        if stored:
            stored["counters"] = {key: tuple(counter) for key, counter in stored["counters"].items()}
        self.guard = Guard(stored, CONFIRM, self.now)
        if how != "stopped" or self.chance.random() < 0.5:  # the broker may have lost its memory instead
            self.guard.recover(self.broker[0], [], self.broker[1], self.now)
        assert not self.guard.is_another_meter(str(self.serial))
        self.save()


@pytest.mark.parametrize("interval", [30, 300])
@pytest.mark.parametrize("seed", range(5))
def test_booked_energy_is_the_energy_that_flowed(seed, interval):
    site = Site(seed, interval)
    site.guard.is_another_meter("1")
    site.settle()
    for _ in range(400):
        mishap = site.chance.choice(
            [site.reset, site.preset, site.swap, site.boot, site.outage, site.restart]
        )
        mishap()
        site.settle()
        for _ in range(site.chance.randrange(60)):
            site.poll()
        site.settle()
        assert site.lost <= site.may_lose, mishap.__name__
    assert site.now.monotonic > 90 * DAY
    assert site.wraps > 0
    assert site.may_lose < site.flowed / 100
