"""The state folder: can we write there, is there room, and will it outlast a power cut?"""

import os
import shutil
import tempfile
from pathlib import Path

from edgevor.cli.checks.finding import Finding
from edgevor.config.settings import Settings
from edgevor.errors import EdgevorError
from edgevor.store.folder import store_bytes
from edgevor.store.reader import StoreReader

_FULL_MB = 50
_TIGHT_MB = 500
_ELSEWHERE = "Mend its owner or its mount, or choose another --state-dir."


def check(settings: Settings) -> Finding:
    folder = settings.state_folder.absolute()
    # A folder made now could belong to the wrong user, so we try where it would be made.
    nearest = next(each for each in (folder, *folder.parents) if os.path.lexists(each))
    try:
        with tempfile.TemporaryFile(dir=nearest) as probe:
            probe.write(bytes(4096))
            probe.flush()
            os.fsync(probe.fileno())
    except OSError as error:
        return Finding("disk", "failed", f"Can't write in {nearest}: {error.strerror}.", _ELSEWHERE)
    free_mb = shutil.disk_usage(nearest).free / 1e6
    message = f"{folder} can be written, and has {free_mb:,.0f} MB free."
    if size_bytes := store_bytes(folder):
        try:
            StoreReader(folder).runs()
        except EdgevorError as error:
            return Finding("disk", "failed", str(error))
        message += f" The store takes {size_bytes / 1e6:,.1f} MB."
    if free_mb < _TIGHT_MB:
        cure = "That is little. Make room, or choose another --state-dir."
        return Finding("disk", "failed" if free_mb < _FULL_MB else "warning", message, cure)
    if _file_system(nearest.resolve()) in ("tmpfs", "ramfs"):
        cure = "It is in memory, so a power cut loses everything. Choose a --state-dir on a disk."
        return Finding("disk", "warning", message, cure)
    return Finding("disk", "ok", message)


def _file_system(path: Path) -> str | None:
    try:
        lines = Path("/proc/self/mounts").read_text(errors="replace").splitlines()
    except OSError:
        return None
    kinds = {place.replace("\\040", " "): kind for _, place, kind, *_ in map(str.split, lines)}
    return next((kinds[str(each)] for each in (path, *path.parents) if str(each) in kinds), None)
