"""One meter on a bus: whether it is there, and the polls that it has under way."""

import logging
import math
import time
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any

from bridge.counters.coding import coding_of
from bridge.counters.guard import Guard
from bridge.polling.awaited import Awaited, Waiter
from bridge.polling.corrected_source import CorrectedSource
from bridge.polling.corrections import Corrections, counter_ratios
from bridge.polling.driver import Driver, NoReply, Source
from bridge.polling.observer import Observer
from bridge.polling.priority import Claim
from bridge.polling.readings import Readings, Steps
from bridge.polling.silence import no_answer
from bridge.polling.timetable import BASIS, INFO, Timetable, intervals_of, keys_of
from bridge.settings import MeterSettings
from devices.profile import Value, spelled
from devices.vocabulary import GROUP_SECONDS

log = logging.getLogger(__name__)

_SILENT_POLLS_TO_OFFLINE = 3
_SILENT_PROBES_TO_OFFLINE = 2
# Between tries at a silent meter. The last keeps it cheap, and still finds it within 30 s.
_PROBE_PAUSES = (0.1, 2, 4, 8, 15, 25)


@dataclass(slots=True, eq=False)
class Job:
    groups: list[str]  # those not yet finished, the most urgent first; none while making contact
    steps: Steps
    due: float
    waiting_since: float


Poll = tuple[Claim, Job | None, "Meter"]  # with no job, it has not begun


class Meter:
    def __init__(self, settings: MeterSettings, driver: Driver, zone: tzinfo, guard: Guard) -> None:
        self.id, self.settings, self.driver, self.zone = settings.id, settings, driver, zone
        self.observer = Observer()
        corrections = Corrections(settings.reversed, settings.ct_ratio)
        self._corrected = CorrectedSource(driver, corrections) if corrections else None
        self._source: Source = self._corrected or driver
        guard.recode(lambda key: coding_of(settings.profile, corrections.mirror(key) if corrections else key))
        self.readings = Readings(settings, self._source, zone, guard, self._on_event)
        self.timetable = Timetable()
        self.online: bool | None = None  # None until the first verdict
        self.problem: str | None = None
        # The bus looks at every meter before every request, so these are kept while they hold.
        self.claims: list[Poll] = []
        self.claims_until = 0.0
        self._jobs: list[Job] = []
        self._contact_at = time.monotonic()  # inf while there is contact, or it is being made
        self._silences = 0
        self._told_of_silence = False
        self._awaited = Awaited()
        self._known_keys: object = None

    def corrected(self, values: dict[str, Value]) -> dict[str, Value]:
        """Values that did not come by a poll, such as a log's, with `reversed` and `ct_ratio` applied."""
        return self._corrected.corrections.apply(values) if self._corrected else values

    def published_as(self, key: str) -> str:
        """The key under which the meter's own appears, which `reversed` can change."""
        mirror = self._corrected.corrections.mirror(key) if self._corrected else key
        return mirror if mirror and mirror in self.driver.profile.fields else key

    @property
    def unproven(self) -> Set[str]:
        """The published keys whose optional rows have not answered yet."""
        return self._source.unproven

    def renew_claims(self, now: float) -> None:
        """Work out what wants the line now, and how long that holds."""
        timetable = self.timetable
        self.claims = []
        for job in self._jobs:
            rank = timetable.rank(job.groups[0]) if job.groups else 0
            self.claims.append((Claim(rank, job.due, job.waiting_since), job, self))
        due = self.claims_until = min(self._contact_at, timetable.next_due)
        if due <= now:
            claim = Claim(0, due, due) if self._contact_at <= now else Claim(*timetable.waiting(now))
            self.claims.append((claim, None, self))
            if claim.rank <= next(iter(timetable.intervals.values()), 0):
                self.claims_until = math.inf  # nothing more urgent can fall due

    async def step(self, claim: Claim, job: Job | None) -> bool:
        """Make one transaction. True if that ended a poll, or its most urgent part. Raises LinkDown."""
        self.claims_until = 0
        job = job or self._begin(claim.due)
        waiting, last_ok = len(job.groups), self.readings.last_ok
        try:
            over = bool(await anext(job.steps, True))
        except NoReply as silence:
            self._on_silence(silence)
            return True
        if self.online and self.readings.last_ok != last_ok:
            self._silences = 0
        job.waiting_since = time.monotonic()
        if over and job in self._jobs:
            self._jobs.remove(job)
        return over or (len(job.groups) < waiting and self.timetable.rank(job.groups[0]) > claim.rank)

    def refresh(self, groups: Iterable[str]) -> None:
        """Read these groups anew. Polls under way start over, so that nothing older is published after."""
        self.claims_until = 0
        if self.timetable.is_running:
            self._abandon_polls()
        for group in groups:
            self.timetable.hurry(group, time.monotonic())

    def request(self, group: str) -> Waiter:
        """The group's state, from a read that starts after now. None if the meter goes offline first."""
        self.claims_until = 0
        self.timetable.hurry(group, time.monotonic())
        return self._awaited.add(group)

    def start_over(self) -> None:
        """Identify the meter and read everything again."""
        self._jobs.clear()
        self.timetable.stop()
        self._contact_at, self.claims_until = time.monotonic(), 0

    def go_offline(self, problem: str) -> None:
        self.start_over()
        self.problem = problem
        if self.online is not False:
            self.online = False
            self.observer.status(False)
        self.observer.health()
        self._awaited.give_up()

    def _begin(self, due: float) -> Job:
        now = time.monotonic()
        if self._contact_at <= now:
            self._contact_at = math.inf
            job = Job([], self._make_contact(due), due, now)
        else:
            groups = list(self.timetable.take(now))
            job = Job(groups, self._poll(groups), due, now)
        self._jobs.append(job)
        return job

    async def _make_contact(self, due: float) -> Steps:
        await self.driver.probe()
        yield
        for steps in (
            self.readings.read(keys_of(self.driver.profile, (INFO, BASIS)), {}),
            self.readings.check_serial(),
        ):
            async for _ in steps:
                yield
        self._note_scaling()
        now = time.monotonic()
        self.timetable.start(now, intervals_of(self.settings, self.driver.profile), done=(INFO, BASIS))
        # Its first values go out before the next meter is even greeted.
        for group in (
            *[name for name in self.timetable.intervals if name in GROUP_SECONDS][:1],
            *self._awaited,
        ):
            self.timetable.hurry(group, due)
        if not self.online:
            log.info("Meter %s is online.", self.id)
        was_online, self.online, self.problem = self.online, True, None
        self._silences, self._told_of_silence = 0, False
        self._known_keys = self.driver.unproven, self.driver.refused
        self.observer.identity()
        if not was_online:
            self.observer.status(True)
        self.observer.health()

    async def _poll(self, groups: list[str]) -> Steps:
        profile, values, times = self.driver.profile, dict[str, Value](), dict[str, float]()
        keys = {group: keys_of(profile, (group,)) for group in groups}
        awaited = {group: self._awaited.so_far(group) for group in groups}
        silence = None
        batches = self._source.read(keys_of(profile, tuple(groups)))
        while groups:
            try:
                batch = await anext(batches, None)
            except NoReply as error:
                batch, silence = None, error
            if batch and batch.values:
                values |= self.readings.take(batch)
                for group in groups:
                    if (
                        group not in times
                        and batch.answered
                        and not batch.values.keys().isdisjoint(keys[group])
                    ):
                        times[group] = batch.time
            for group in list(groups):
                # When the meter falls silent, the groups that it began are published, and no others.
                if all(map(values.__contains__, keys[group])) or (
                    not batch and (group in times or not silence)
                ):
                    taken_at = times.get(group) or time.time()
                    if group == INFO or self.readings.has_counters(group):
                        async for _ in self._verify(group, values):
                            yield
                    self._finish(group, taken_at, values, awaited[group])
                    groups.remove(group)
            if silence:
                raise silence
            if groups:
                yield
        async for _ in batches:
            pass  # it has nothing more, and a generator that is left unfinished costs the loop a task

    def _verify(self, group: str, values: dict[str, Value]) -> Steps:
        if group == INFO:
            return self.readings.check_serial()
        self._note_scaling()
        return self.readings.screen(group, values)

    def _finish(self, group: str, at: float, values: dict[str, Value], awaited: Iterable[Waiter]) -> None:
        self.timetable.finish(group, time.monotonic())
        known_keys = self.driver.unproven, self.driver.refused
        if group in (INFO, BASIS, "settings") or known_keys != self._known_keys:
            self._known_keys = known_keys
            self.observer.identity()
        self.observer.health()
        if group in self.driver.profile.groups:
            state = self.readings.state(group, at, values)
            if group != INFO:
                self.observer.state(state)
            self._awaited.answer(group, awaited, state)
        if group in self._awaited:
            self.timetable.hurry(group, time.monotonic())

    def _note_scaling(self) -> None:
        profile, facts = self.driver.profile, self.readings.interpreter.facts
        own = {key: facts.get(key) for key in counter_ratios(profile)}
        if all(own.values()):  # while one is unknown, the counters are null
            words = [str(self._corrected.corrections)] if self._corrected else []
            self.readings.guard.rescale(
                " ".join(words + [f"{key}={spelled(value)}" for key, value in own.items()])
            )

    def _on_event(self, event_type: str, details: Mapping[str, Any]) -> None:
        self.observer.event(event_type, details)
        if event_type == "meter_replaced":
            for group in {INFO, BASIS} & self.timetable.intervals.keys():
                self.timetable.hurry(group, time.monotonic())

    def _on_silence(self, silence: NoReply) -> None:
        self._silences += 1
        now = time.monotonic()
        if self._silences >= (_SILENT_POLLS_TO_OFFLINE if self.online else _SILENT_PROBES_TO_OFFLINE):
            problem = no_answer(self.settings, self.driver, silence)
            if not self._told_of_silence:
                self._told_of_silence = True
                log.warning("Meter %s: %s", self.id, problem)
            if self.online:
                self._silences = _SILENT_PROBES_TO_OFFLINE
            self.go_offline(problem)
        elif self.timetable.is_running:
            self._abandon_polls(now + min([1, *self.timetable.intervals.values()]))
            self.observer.health()
            return
        else:
            self.start_over()
        self._contact_at = now + _PROBE_PAUSES[min(self._silences, len(_PROBE_PAUSES)) - 1]

    def _abandon_polls(self, not_before: float = 0) -> None:
        for job in self._jobs:
            for group in job.groups:
                self.timetable.put_back(group, not_before)
        self._jobs.clear()
