"""The monthly log: page 0 is the present month, and 1 to 12 go back."""

from devices.ipd3100c.records import energy_keys, field_of, selection_of, time_of, value_of
from devices.memory import Query, Record, Registers, Selection
from devices.profile import Profile

SELECTOR, PAGES = 980, 13
KEYS = energy_keys()


async def select(registers: Registers, profile: Profile, query: Query) -> Selection:
    # Newest first, so that a month that ends meanwhile shows a page twice and hides none.
    records: list[Record] = []
    for page in range(PAGES):
        data = await registers.page(SELECTOR, page.to_bytes(2), 3 + 2 * len(KEYS))
        if (time := time_of(data[:6])) is None:
            continue  # the meter is younger than this, or the log was erased
        if query.since and time < query.since:
            break
        values = {
            key: value_of(field_of(profile, key), data[6 + 4 * place :][:4]) for place, key in enumerate(KEYS)
        }
        if (record := {"time": time, **values}) not in records:
            records.append(record)
        if len(records) == query.limit:
            break
    return selection_of(records[::-1])
