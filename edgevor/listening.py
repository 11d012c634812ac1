"""A short spell at a source or a recording, for the commands that measure once and report."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Protocol

from edgevor.config.frontend import parse_source
from edgevor.config.settings import Settings
from edgevor.decoding import Decoding
from edgevor.errors import EdgevorError
from edgevor.gps.stamper import Stamper, open_stamper
from edgevor.pipeline import Pipeline
from edgevor.records import AlarmRecord, BearingRecord, SummaryRecord
from edgevor.sources.live import LiveSource
from edgevor.sources.open import open_source
from edgevor.sources.recordings import open_recording

log = logging.getLogger(__name__)


class Session(Protocol):
    settings: Settings

    def intervals(self) -> Iterator[BearingRecord | AlarmRecord]: ...

    def summaries(self) -> list[SummaryRecord]: ...

    def advice(self, summaries: list[SummaryRecord]) -> list[str]: ...


def recording_named(file: str | None, settings: Settings) -> str | None:
    """The recording that the argument or a `file:` source names."""
    url = parse_source(settings.source)
    return file or (url.target if url.scheme == "file" else None)


@contextmanager
def listen(file: str | None, settings: Settings) -> Iterator[Session]:
    """The records of a recording, or with None those of the settings' source."""
    with ExitStack() as stack:
        if file is not None:
            recording = stack.enter_context(open_recording(file, settings))
            log.info("%s", recording.info.description)
            yield Decoding(recording, settings)
            return
        # Nobody waits on these records one by one, so a simulation may as well run flat out.
        source = open_source(settings.model_copy(update={"speed": 0.0}))
        stack.callback(source.close)
        stamper = open_stamper(source.info, settings)
        stack.callback(stamper.close)
        yield _Live(source, stamper, settings)


class _Live:
    """Unlike the daemon, this gives up when the radio fails: someone is there to mend it."""

    def __init__(self, source: LiveSource, stamper: Stamper, settings: Settings) -> None:
        self.settings = settings
        self._source = source
        self._pipeline = Pipeline(source.info, settings, stamper=stamper)

    def intervals(self) -> Iterator[BearingRecord | AlarmRecord]:
        for block in self._source:
            if not len(block.samples) and (health := self._source.health()).state == "down":
                raise EdgevorError(health.problem or "The source gives no samples.")
            yield from self._pipeline.feed(block)
        yield from self._pipeline.finish()

    def summaries(self) -> list[SummaryRecord]:
        return self._pipeline.receiver.summaries()

    def advice(self, summaries: list[SummaryRecord]) -> list[str]:
        return [
            f"No VOR heard as beacon {summary.beacon}. `edgevor doctor` checks the antenna."
            for summary in summaries
            if summary.bearing_deg is None
        ]
