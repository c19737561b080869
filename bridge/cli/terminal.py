"""What the commands that print tables share."""

import io
import sys


def escape_what_cannot_be_shown() -> None:
    """A name, ° or φ may not fit the terminal's encoding."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
