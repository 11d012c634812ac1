"""The report's three files, which replace nothing but an earlier report."""

import os
from collections.abc import Iterable
from pathlib import Path

from edgevor.errors import InputError

# The CSV's header and the GeoJSON's first feature have this, and no other file of ours does.
_MARK = b"left_out"
_NO_POINTS = b'{"type":"FeatureCollection","features":[\n]}\n'


class ReportFiles:
    """The names are checked at once, so that a long analysis doesn't end in a refusal."""

    def __init__(self, html: Path, inputs: Iterable[Path | None]) -> None:
        if html.is_dir():
            raise InputError(
                f"--out: {html} is a folder. Name a file, as in {html / 'report.html'}."
            )
        if html.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"--out: the report is HTML, so name it {html.stem}.html.")
        self.html = html
        self.csv, self.geojson = html.with_suffix(".csv"), html.with_suffix(".geojson")
        if not html.parent.is_dir():
            raise InputError(f"--out: there is no folder {html.parent}. Make it first.")
        if not os.access(html.parent, os.W_OK):
            raise InputError(f"--out: can't write in {html.parent}. Choose another folder.")
        given = [path for path in inputs if path and path.exists()]
        for path in (html, self.csv, self.geojson):
            if path.exists() and any(path.samefile(each) for each in given):
                raise InputError(f"--out: the report would replace its input {path}. Rename it.")
            if path != html and path.exists() and not _is_ours(path):
                raise InputError(
                    f"--out: the report would replace {path}, which is not from an earlier "
                    "report. Choose another name."
                )

    def write(self, *, html: Iterable[str], csv: Iterable[str], geojson: Iterable[str]) -> None:
        """All three or none: a full disk leaves the earlier report as it was."""
        contents = {self.csv: csv, self.geojson: geojson, self.html: html}
        drafts = {path: path.with_name(f".{path.name}.{os.getpid()}") for path in contents}
        try:
            for path, pieces in contents.items():
                with drafts[path].open("w", encoding="utf-8", errors="replace", newline="") as file:
                    file.writelines(pieces)
            for path, draft in drafts.items():
                draft.replace(path)
        finally:
            for draft in drafts.values():
                draft.unlink(missing_ok=True)


def _is_ours(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(4096)
    return _MARK in start or start in (b"", _NO_POINTS)
