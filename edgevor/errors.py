"""Failures that a user is told about in one message, with no traceback."""


class EdgevorError(Exception):
    """A failure at run time. The message names the cause and the cure."""

    exit_status = 1


class InputError(EdgevorError, ValueError):
    """A file or a setting was refused."""

    exit_status = 2


def missing_extra(purpose: str, extra: str) -> InputError:
    """The error for an optional dependency that is not installed."""
    return InputError(
        f"{purpose} needs the '{extra}' extra. "
        f"In the edgevor checkout, run: pip install '.[{extra}]'"
    )
