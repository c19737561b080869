"""What a test needs from the machine. Without it the test skips, and under .ci/run it fails."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
NO_SKIPS = "TESTS_MUST_NOT_SKIP"
# A skip whose reason holds this is allowed everywhere: the reference material is not ours to ship.
SHARED = "../shared"


def require(tool):
    """The path of a program."""
    __tracebackhide__ = True
    # Debian puts mosquitto where a user's PATH does not reach.
    found = shutil.which(tool) or shutil.which(tool, path="/usr/sbin:/usr/local/sbin:/opt/homebrew/sbin")
    if not found:
        pytest.skip(f"{tool} is not installed")
    return found


def require_shared(name):
    """The path of reference material beside the checkout."""
    __tracebackhide__ = True
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"{SHARED}/{name} is absent")
    return path


def forbid_skip(report):
    """Turn the report of a skip into that of a failure, where everything should be installed."""
    if os.environ.get(NO_SKIPS) and report.skipped and not hasattr(report, "wasxfail"):
        reason = report.longrepr[2]
        if SHARED not in reason:
            report.outcome, report.longrepr = "failed", f"{reason}, and {NO_SKIPS} is set"
    return report
