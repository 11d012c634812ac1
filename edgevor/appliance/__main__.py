"""Run by the image's units: `apply` at boot, and `report` with the daemon's last words as input."""

import socket
import sys
from pathlib import Path

from edgevor.appliance.card import read_card, write_network, write_report

BOOT = Path("/boot/firmware")

match sys.argv[1:]:
    case ["apply"]:
        card = read_card(BOOT)
        socket.sethostname(card.host)
        write_network(card, Path("/run"))
        write_report(BOOT, card.mistakes)
    case ["report"]:
        write_report(BOOT, sys.stdin.read())
    case _:
        sys.exit(__doc__)
