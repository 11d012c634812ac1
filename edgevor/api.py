"""The public Python API: a file or an array in, records out.

import edgevor

for record in edgevor.decode_file("beacon.sigmf-meta", frequency=117.45):
    if record.type == "bearing":
        print(record.elapsed_s, record.bearing_deg, record.sigma_deg)
"""

from collections.abc import Iterator
from os import PathLike
from pathlib import Path

from numpy.typing import ArrayLike

from edgevor.config.load import load_settings
from edgevor.config.settings import Settings
from edgevor.decoding import Decoding
from edgevor.errors import InputError
from edgevor.records import AlarmRecord, BearingRecord, Record, SummaryRecord
from edgevor.sources.recordings import Recording, open_array, open_recording

__all__ = [
    "AlarmRecord",
    "BearingRecord",
    "InputError",
    "SummaryRecord",
    "decode_file",
    "decode_samples",
]


def decode_file(path: str | PathLike[str], **settings: object) -> Iterator[Record]:
    """The records that `edgevor decode` gives, as the file is read.

    Each bearing record is followed by the alarm changes that it caused, and a summary of each
    beacon comes last. `settings` are the keys of the config file, such as `frequency=117.45`.
    A file or a setting that can't be used raises InputError.
    """
    checked = load_settings(settings, environment={})
    return _decode(open_recording(Path(path), checked), checked)


def decode_samples(samples: ArrayLike, rate: float, **settings: object) -> Iterator[Record]:
    """The same for an array of `rate` samples a second.

    Complex samples are IQ, and so are pairs of shape (n, 2). Real samples are AM audio. Floats
    have a full scale of 1, and integers that of their type.
    """
    checked = load_settings({**settings, "rate": rate}, environment={})
    return _decode(open_array(samples, checked), checked)


def _decode(recording: Recording, settings: Settings) -> Iterator[Record]:
    def records() -> Iterator[Record]:
        with recording:
            yield from decoding.records()

    # Set up outside the generator, so that a refusal comes from the call and not from the loop.
    try:
        decoding = Decoding(recording, settings)
    except BaseException:
        recording.close()
        raise
    return records()
