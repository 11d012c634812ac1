"""Puts uPlot and its licence into the wheel, as the folder `edgevor_uplot`.

uPlot is published for JavaScript only. The Python package youplot carries a copy, so that
building needs no Node. None of that package's code is run, and the digests are those of uPlot's
own release. A folder beside the package works in an editable install too.
"""

import hashlib
import tempfile
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

RELEASE = "uPlot 1.6.31"
SHA256 = {
    "uplot.iife.min.js": "2d27e8ad3d228164525ce213f9dc716f39b4e3aee0cc773fb3491c96cf4921a2",
    "uplot.min.css": "df630c6a8d6f8eeaff264b50f73ce5b114f646ffd9a0bb74f049b0a00135fa04",
}
NOTICE = f"""{RELEASE}, https://github.com/leeoniya/uPlot

The MIT License (MIT)

Copyright (c) 2022 Leon Sorokin

"""


class UplotHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        carrier = distribution("youplot")
        paths = [Path(str(carrier.locate_file(f"youplot/vendor/{name}"))) for name in SHA256]
        for path in paths:
            if hashlib.sha256(path.read_bytes()).hexdigest() != SHA256[path.name]:
                raise RuntimeError(f"{path} is not that of {RELEASE}. Reinstall youplot.")

        # The carrier is under the same licence as uPlot, but names only its own authors.
        terms = carrier.read_text("licenses/LICENSE") or ""
        self._scratch = tempfile.TemporaryDirectory()
        licence = Path(self._scratch.name) / "LICENSE.txt"
        licence.write_text(NOTICE + terms[terms.index("Permission is hereby granted") :])
        for path in (*paths, licence):
            build_data["force_include"][str(path)] = f"edgevor_uplot/{path.name}"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
