"""Whatever an SDR program saved, as a source of samples."""

from edgevor.sources.recordings.opening import open_array, open_recording
from edgevor.sources.recordings.recording import Recording

__all__ = ["Recording", "open_array", "open_recording"]
