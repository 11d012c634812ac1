"""The keying of an ident."""

import string

_CODES = (
    ".- -... -.-. -.. . ..-. --. .... .. .--- -.- .-.. -- -. --- .--. --.- .-. ... - ..- ...- .-- "
    "-..- -.-- --.. ----- .---- ..--- ...-- ....- ..... -.... --... ---.. ----."
)
MORSE = dict(zip(string.ascii_uppercase + string.digits, _CODES.split(), strict=True))


def marks(text: str) -> list[tuple[int, int]]:
    """When the key goes down and comes up, in dots from the start."""
    found = []
    now = 0
    for letter in text:
        for symbol in MORSE[letter]:
            length = 1 if symbol == "." else 3
            found.append((now, now + length))
            now += length + 1
        now += 2
    return found
