"""The config file as Notepad saves it and as people type it, read into tables."""

import codecs
import json
import re
import tomllib
from pathlib import Path
from typing import Any

from edgevor.errors import InputError

MAX_CONFIG_BYTES = 256 * 1024
MAX_LINE_CHARACTERS = 4096
MAX_BAD_LINES = 40

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ASSIGNMENT = re.compile(r"\s*([A-Za-z0-9_.-]+)\s*=(.*)")
# The TOML parser's memory grows with the square of a dotted key's length.
_DEEP_KEY = re.compile(r"""(\.\s*+([\w-]++|"(\\.|[^"\\])*+"|'[^']*+')\s*+){20}""")
_QUANTITY = re.compile(r"[+−-]?[0-9]|[NS] ?[0-9]|(true|false|yes|no|on|off)$", re.IGNORECASE)


def decode_text(data: bytes) -> str:
    """Text in any Unicode encoding, with any line ends.

    Bytes of a legacy code page become lone surrogates, since no file says which page it is.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:200]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    text = data.decode(encoding, "replace") if encoding else data.decode("utf-8", "surrogateescape")
    return re.sub(r"\r{0,2}\n|\r", "\n", text).replace("\ufeff", "")


def read_document(path: Path) -> tuple[dict[str, Any], list[str]]:
    """The file's tables, and a problem for each line that had to be left out."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_CONFIG_BYTES + 1)
    except OSError as error:
        hidden = path.with_name(path.name + ".txt") if path.name else path
        hint = f" There is a {hidden.name}: rename it." if _is_file(hidden) else ""
        raise InputError(f"can't read the config {path}: {error.strerror}.{hint}") from None
    return parse_document(data, str(path))


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:
        return False


def parse_document(data: bytes, name: str) -> tuple[dict[str, Any], list[str]]:
    if len(data) > MAX_CONFIG_BYTES:
        raise InputError(f"{name} is too large for a config: the limit is 256 KiB")
    lines = decode_text(data).rstrip("\x1a\x00").split("\n")
    if max(map(len, lines)) > MAX_LINE_CHARACTERS:
        raise InputError(
            f"{name} has a line longer than the {MAX_LINE_CHARACTERS} characters allowed"
        )
    if any(_DEEP_KEY.search(line) for line in lines if not line.lstrip().startswith("#")):
        raise InputError(f"{name}: its keys are nested too deeply")

    problems: list[str] = []
    for _ in range(MAX_BAD_LINES):
        try:
            return tomllib.loads("\n".join(lines) + "\n"), problems
        except RecursionError:
            problems.append(f"{name}: its lists or tables are nested too deeply")
            break
        except ValueError as error:
            # Only the place is taken from the parser, whose words can quote part of a password.
            place = re.search(r"at line (\d+), column \d+\)$", str(error))
            repeated = str(error).startswith("Cannot")
        if place is None or int(place[1]) > len(lines):
            problems.append(f"{name}: not valid TOML: a quote or a bracket is left open at the end")
            break
        index = int(place[1]) - 1
        if not repeated and (mended := _mend(lines[index])) != lines[index]:
            lines[index] = mended
            continue
        assignment = _ASSIGNMENT.fullmatch(lines[index])
        problems.append(f"{name}, line {index + 1}: {_explain(assignment, repeated)}")
        if assignment is None:
            # Past a broken table header, the keys would land in the wrong table.
            break
        lines[index] = ""
    else:
        problems.append(f"{name}: too many lines are not valid TOML: put text in quotes")
    raise refusal(problems)


def _mend(line: str) -> str:
    """Quote a value whose meaning is plain though it isn't TOML, such as 117,45 or 117.45 MHz."""
    assignment = _ASSIGNMENT.fullmatch(line)
    if assignment is None:
        return line.strip()
    key, value = assignment[1], assignment[2].strip()
    if curly := re.fullmatch(r"[“„‘](.*?)[”“’]\s*(#.*)?", value):
        return f"{key} = {json.dumps(curly[1], ensure_ascii=False)}"
    bare = re.split(r"\s#", value)[0].strip()
    if _QUANTITY.match(bare):
        return f"{key} = {json.dumps(bare, ensure_ascii=False)}"
    # The seconds mark of a position ends its string early.
    if bare.startswith('"') and bare.endswith('"') and "°" in bare and "\\" not in bare:
        return f"{key} = {json.dumps(bare[1:-1], ensure_ascii=False)}"
    return f"{key} = {value}"


def _explain(assignment: re.Match[str] | None, repeated: bool) -> str:
    if assignment is None:
        if repeated:
            return "this table is given twice"
        return "not valid TOML: a line is key = value, a [table] or a # comment"
    key = assignment[1]
    if repeated:
        return f"{key} is given twice: keep one"
    if "\\" in assignment[2]:
        return f"{key} is not valid TOML: put text that has a backslash in 'single quotes'"
    return f'{key} is not valid TOML: it needs a number, or text in quotes as in {key} = "text"'


def refusal(problems: list[str]) -> InputError:
    """One error that lists every problem."""
    problems = list(dict.fromkeys(problems))
    if len(problems) == 1:
        return InputError(problems[0])
    return InputError("\n  ".join([f"{len(problems)} problems in the settings:", *problems]))
