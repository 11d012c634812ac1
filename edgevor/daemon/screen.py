"""Standard output for the daemon, which must be able to stop whatever its reader does."""

import sys

from edgevor.outputs.terminal import Printer, open_printer


def open_screen(as_json: bool) -> Printer:
    # A file object of our own: Python aborts at exit if a thread is stuck inside sys.stdout.
    out = open(sys.stdout.fileno(), "w", encoding=sys.stdout.encoding, closefd=False)  # noqa: SIM115
    return open_printer(as_json, out)
