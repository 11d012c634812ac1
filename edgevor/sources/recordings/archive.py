"""SigMF archives, read in place: nothing is unpacked to memory or to disk."""

import io
import itertools
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, cast

from edgevor.errors import InputError
from edgevor.sources.recordings.facts import Contents
from edgevor.sources.recordings.frames import Bytes
from edgevor.sources.recordings.sigmf import DATA, META, read_sigmf

MAX_MEMBERS = 1000

# For each file in an archive, its size and the way to open it.
_Members = dict[str, tuple[int, Callable[[], Any]]]


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (
        tarfile.TarError,
        zipfile.BadZipFile,
        zlib.error,
        lzma.LZMAError,
        EOFError,
        MemoryError,
        OverflowError,
        RuntimeError,
        ValueError,
    ):
        raise InputError("the SigMF archive is damaged, cut short, or not an archive") from None


class _Member(io.RawIOBase):
    """A file in an archive. Closing it closes the archive."""

    def __init__(self, file: IO[bytes], archive: ExitStack) -> None:
        self._file = file
        self._archive = archive

    def read(self, size: int = -1) -> bytes:
        with _refusing_damage():
            return self._file.read(size)

    def seek(self, position: int, whence: int = 0) -> int:
        with _refusing_damage():
            return self._file.seek(position, whence)

    def close(self) -> None:
        self._archive.close()


def read_archive(path: Path, format_flag: str | None) -> Contents:
    with ExitStack() as stack, _refusing_damage():
        members = _members(path, stack)
        metas = [
            name
            for name in members
            if name.lower().endswith(META) and not PurePosixPath(name).name.startswith("._")
        ]
        if len(metas) != 1:
            raise InputError(
                f"it holds {len(metas)} SigMF recordings"
                + (f": unpack it and name one {META} file" if metas else "")
            )

        def open_data(_dataset: str | None) -> Bytes:
            wanted = metas[0].lower().removesuffix(META) + DATA
            for name, (size, open_member) in members.items():
                if name.lower() == wanted:
                    return Bytes(cast(IO[bytes], _Member(open_member(), stack.pop_all())), size)
            raise InputError(f"it holds metadata but no {DATA} file")

        contents = read_sigmf(members[metas[0]][1](), open_data, format_flag)
    contents.kind += " archive"
    return contents


def _members(path: Path, stack: ExitStack) -> _Members:
    file = stack.enter_context(path.open("rb"))
    is_zip = file.read(4) == b"PK\x03\x04"
    file.seek(0)
    if is_zip:
        zipped = stack.enter_context(zipfile.ZipFile(file))
        return {
            entry.filename: (entry.file_size, partial(zipped.open, entry))
            for entry in zipped.infolist()[:MAX_MEMBERS]
        }
    tar = stack.enter_context(tarfile.open(fileobj=file))  # noqa: SIM115
    return {
        entry.name: (entry.size, partial(tar.extractfile, entry))
        for entry in itertools.islice(tar, MAX_MEMBERS)
        if entry.isreg() and not entry.issparse()
    }
