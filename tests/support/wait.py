"""Tests wait on conditions, never on sleeps."""

import time

# Generous, because it is only ever used up by a test that fails.
TIMEOUT = 30


def wait_for(condition, timeout=TIMEOUT, what="the condition"):
    """Return the first true result of `condition()`. `what` may be a function, called only on failure."""
    __tracebackhide__ = True
    deadline = time.monotonic() + timeout
    while True:
        late = time.monotonic() > deadline
        if result := condition():
            return result
        if late:
            raise AssertionError(f"waited {timeout} s for {what() if callable(what) else what}")
        time.sleep(0.02)
