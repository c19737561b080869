"""The IPD3100C's memory. Its plain registers are in profiles/ipd3100c.yaml."""

from devices.ipd3100c import events, monthly, recorder
from devices.ipd3100c.schedule import SCHEDULES
from devices.memory import Events, Memory, SimulatedHost, SimulatedMemory


def _simulate(host: SimulatedHost, now: float) -> SimulatedMemory:
    from devices.ipd3100c.simulated import Simulated  # the bridge itself never needs it

    return Simulated(host, now)


MEMORY = Memory(
    logs={"event_log": events.select, "monthly_log": monthly.select, "recorder_log": recorder.select},
    documents=SCHEDULES,
    events=Events("event_log_pointer", "status", events.TYPES, events.after),
    simulate=_simulate,
)
