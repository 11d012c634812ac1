"""`edgevor decode`: the receiver on a recording."""

import logging
import signal
import sys

import click

from edgevor.cli import options
from edgevor.config.settings import Settings
from edgevor.decoding import Decoding
from edgevor.outputs.terminal import ProgressBar, open_printer
from edgevor.sources.recordings import open_recording

log = logging.getLogger(__name__)


@click.command()
@click.argument("file")
@options.flags(*options.RECEPTION, *options.ALARMS, *options.GEOMETRY, "station")
@options.as_json
@options.pass_settings()
def command(file: str, settings: Settings, as_json: bool) -> None:
    """Read the bearings in FILE, or in standard input for -.

    FILE is IQ or AM audio: WAV, FLAC, SigMF, .sdriq or raw samples. Flags override what its header
    and its name say. With no --frequency, every VOR in it is read.

    The exit status is 1 if it holds no VOR, and 2 if it or a setting is refused.
    """
    printer = open_printer(as_json)
    interrupted = False
    with open_recording(file, settings) as recording:
        log.info("%s", recording.info.description)
        decoding = Decoding(recording, settings)
        with ProgressBar(recording.info.duration_s) as bar:
            rate_hz = recording.info.rate_hz
            try:
                for record in decoding.intervals(lambda: bar.show(recording.frames_read / rate_hz)):
                    bar.make_way()
                    printer.publish(record)
            except KeyboardInterrupt:
                # It is how a radio's pipe is ended, so the summary is still owed.
                interrupted = True
        summaries = decoding.summaries()
        for summary in summaries:
            printer.publish(summary)
        if interrupted:
            sys.exit(128 + signal.SIGINT)
        for line in decoding.advice(summaries):
            log.warning("%s", line)
    if not any(summary.bearing_deg is not None for summary in summaries):
        sys.exit(1)
