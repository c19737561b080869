"""Errors that are shown to the user as a sentence, with no traceback."""


class UserError(Exception):
    """Something failed at run time. The message names the cause and the fix."""

    exit_status = 1


class UsageError(UserError):
    """Bad arguments or settings."""

    exit_status = 2
