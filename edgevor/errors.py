"""Failures that a user is told about in one message, with no traceback."""

import sys


class EdgevorError(Exception):
    """A failure at run time. The message names the cause and the cure."""

    exit_status = 1


class InputError(EdgevorError, ValueError):
    """A file or a setting was refused."""

    exit_status = 2


def missing_extra(purpose: str, extra: str) -> InputError:
    """The error for an optional dependency that is not installed."""
    import shlex
    from pathlib import Path

    pip = f"{shlex.quote(sys.executable)} -m pip install"
    checkout = Path(__file__).resolve().parents[1]
    if (checkout / "pyproject.toml").is_file():
        cure = f"Run: {pip} -e {shlex.quote(f'{checkout}[{extra}]')}"
    else:
        cure = f"In the edgevor checkout, run: {pip} '.[{extra}]'"
    return InputError(f"{purpose} needs the '{extra}' extra. {cure}")
