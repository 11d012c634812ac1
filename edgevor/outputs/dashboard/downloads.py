"""Files to take away.

The CSV and the report are made by our own commands, in child processes at a low priority:
in a thread they would compete with the receiver for the interpreter, and swell its memory.
"""

import asyncio
import logging
import os
import re
import sys
import tarfile
import tempfile
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from edgevor.config.flight import FlightSettings
from edgevor.config.settings import Settings
from edgevor.outputs.dashboard.queries import MAX_LISTED, StationHandler
from edgevor.outputs.dashboard.server import Refusal
from edgevor.records import format_time

log = logging.getLogger(__name__)

PART_BYTES = 65_536
REPORT_TIMEOUT_S = 900.0


class _Child:
    def __init__(self, process: asyncio.subprocess.Process, errors: BinaryIO) -> None:
        self._process = process
        self._errors = errors

    async def read(self) -> bytes:
        assert self._process.stdout is not None
        return await self._process.stdout.read(PART_BYTES)

    async def failure(self) -> str | None:
        """Wait for the end. None if it went well, or else the command's last words."""
        while await self.read():
            pass
        if await self._process.wait() == 0:
            return None
        self._errors.seek(0)
        text = self._errors.read(PART_BYTES).decode(errors="replace")
        _, ours, message = text.rpartition("edgevor: ")
        if ours:
            return message.strip()
        status = self._process.returncode
        log.error("A download stopped with status %s: %s", status, text.strip().split("\n")[-1])
        return f"it stopped with status {status}. The station's log may say why."


@asynccontextmanager
async def _edgevor(settings: Settings, scratch: Path, *arguments: str) -> AsyncIterator[_Child]:
    # Of the daemon's settings only the report's reach a child, however they were given.
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("EDGEVOR_", "NOTIFY_SOCKET", "WATCHDOG_", "JOURNAL_STREAM"))
    }
    for name, field in FlightSettings.model_fields.items():
        if name in settings.model_fields_set and getattr(settings, name) is not None:
            environment[f"EDGEVOR_{field.alias or name}".upper()] = str(getattr(settings, name))
    with (scratch / "errors").open("w+b") as errors:
        process = await asyncio.create_subprocess_exec(
            *("nice", "-n", "10", sys.executable, "-P", "-m", "edgevor", *arguments),
            stdin=asyncio.subprocess.DEVNULL,
            stdout=asyncio.subprocess.PIPE,
            stderr=errors,
            env=environment,
        )
        # If memory runs out, the kernel should take the child and leave the daemon.
        with suppress(OSError):
            Path(f"/proc/{process.pid}/oom_score_adj").write_text("1000")
        try:
            yield _Child(process, errors)
        finally:
            if process.returncode is None:
                with suppress(ProcessLookupError):
                    process.kill()
            # The child only counts as ended once its pipe has been read to the end.
            await process.communicate()


class Download(StationHandler):
    def offer(self, content_type: str, name: str) -> None:
        safe_name = re.sub(r"[^A-Za-z0-9._-]+", "_", name)
        self.set_header("Content-Type", content_type)
        self.set_header("Content-Disposition", f'attachment; filename="{safe_name}"')

    async def send_file(self, file: BinaryIO, size_bytes: int) -> None:
        while size_bytes > 0:
            part = await asyncio.to_thread(file.read, min(PART_BYTES, size_bytes))
            if not part:
                raise self.hang_up()
            size_bytes -= len(part)
            await self.send_part(part)

    @property
    def state_flag(self) -> str:
        return f"--state-dir={self.reader.folder.absolute()}"


class CsvDownload(Download):
    async def get(self) -> None:
        start_utc_s, end_utc_s = self.utc_s("start"), self.utc_s("end")
        if start_utc_s and end_utc_s and end_utc_s <= start_utc_s:
            raise Refusal(400, "end must be later than start.")
        flags, name = [self.state_flag, "--format=csv"], [self.station.station]
        if self.get_query_argument("beacon", ""):
            name.append(await self.beacon())
            flags.append(f"--beacon={name[-1]}")
        for flag, utc_s in (("start", start_utc_s), ("end", end_utc_s)):
            if utc_s is not None:
                flags.append(f"--{flag}={format_time(utc_s)}")
                name.append(re.sub("[-:]", "", format_time(utc_s)[:19]) + "Z")

        with self.application.downloads.take(), tempfile.TemporaryDirectory() as scratch:
            async with _edgevor(self.station, Path(scratch), "export", *flags) as child:
                part = await self.while_connected(child.read())
                if not part and (failure := await child.failure()):
                    raise Refusal(503, f"No CSV: {failure}")
                self.offer("text/csv; charset=utf-8", "_".join(name) + ".csv")
                while part:
                    await self.send_part(part)
                    part = await self.while_connected(child.read())
                if await child.failure():
                    raise self.hang_up()


class ReportDownload(Download):
    async def get(self) -> None:
        wanted = self.get_query_argument("flight", "last")
        numbers = [str(run.id) for run in await self.query(self.reader.runs)]
        if not numbers or wanted not in ("last", *numbers):
            raise Refusal(404, "The store holds no such flight.")
        number = numbers[-1] if wanted == "last" else wanted

        with self.application.reports.take(), tempfile.TemporaryDirectory() as scratch:
            report = Path(scratch) / "report.html"
            arguments = [
                str(self.reader.folder.absolute()),
                f"--flight={number}",
                f"--out={report}",
            ]
            async with _edgevor(self.station, Path(scratch), "flight", *arguments) as child:
                if failure := await self.while_connected(child.failure(), REPORT_TIMEOUT_S):
                    raise Refusal(422, f"No report: {failure}")
            self.offer("text/html; charset=utf-8", f"{self.station.station}_flight-{number}.html")
            self.set_header("Content-Length", size_bytes := report.stat().st_size)
            with report.open("rb") as file:
                await self.send_file(file, size_bytes)


class EvidenceQuery(StationHandler):
    async def get(self) -> None:
        from edgevor.store.iq import list_evidence

        found = await self.query(lambda: list_evidence(self.reader.folder))
        fields = ("name", "beacon", "alarms", "time", "size_bytes")
        listed = [{name: getattr(one, name) for name in fields} for one in found[:MAX_LISTED]]
        self.send_json({"evidence": listed})


class EvidenceDownload(Download):
    """One recording as a SigMF archive. The request picks from a list, and never names a path."""

    async def get(self) -> None:
        from edgevor.store.iq import list_evidence

        name = self.get_query_argument("name", "", strip=False)
        found = await self.query(lambda: list_evidence(self.reader.folder))
        evidence = next((one for one in found if one.name == name), None)
        if evidence is None:
            raise Refusal(404, "There is no such evidence.")
        with self.application.downloads.take(), ExitStack() as stack:
            paths = (evidence.meta_path, evidence.data_path)
            files = [stack.enter_context(self._open(path)) for path in paths]
            self.offer("application/x-tar", f"{name}.sigmf")
            for path, file in zip(paths, files, strict=True):
                status = os.fstat(file.fileno())
                member = tarfile.TarInfo(f"{path.stem}/{path.name}")
                member.size, member.mtime = status.st_size, int(status.st_mtime)
                await self.send_part(member.tobuf())
                await self.send_file(file, member.size)
                self.write(bytes(-member.size % tarfile.BLOCKSIZE))
            self.write(bytes(2 * tarfile.BLOCKSIZE))

    def _open(self, path: Path) -> BinaryIO:
        with suppress(OSError):
            target = path.resolve()
            if target.is_relative_to(self.reader.folder.resolve()) and target.is_file():
                return target.open("rb")
        raise Refusal(404, "That evidence is no longer in the state folder.")
