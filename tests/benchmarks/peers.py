"""What `make bench` compares edgevor with. Each prints one line for each second of its input.

python -m tests.benchmarks.peers floor|scipy FILE.cu8
python -m tests.benchmarks.peers python-vor ONE_SECOND.wav...
"""

import sys
from pathlib import Path

import numpy as np

RATE_HZ = 2_000_000
OFFSET_HZ = 50_000
"""vortrack always takes this rate, and tunes this far below the beacon."""
AUDIO_RATE_HZ = 50_000


def blocks(path, count):
    with Path(path).open("rb") as file:
        while len(data := file.read(2 * count)) == 2 * count:
            yield np.frombuffer(data, np.uint8).astype(np.float32)


def floor(path):
    """Read the bytes and convert them to float, in pieces that stay in the cache."""
    for number, block in enumerate(blocks(path, RATE_HZ // 50)):
        if number % 50 == 0:
            print(block[0])


def am_audio(path):
    """The envelope, a second at a time."""
    from scipy.signal import resample_poly

    mixer = np.exp(-2j * np.pi * OFFSET_HZ / RATE_HZ * np.arange(RATE_HZ)).astype(np.complex64)
    for block in blocks(path, RATE_HZ):
        iq = (block - 127.5).view(np.complex64) * mixer
        yield np.abs(resample_poly(iq, 1, RATE_HZ // AUDIO_RATE_HZ))


def plain_scipy(path):
    """The textbook receiver: envelope, Carson filter, discriminator, and two DFT bins."""
    from scipy.signal import butter, sosfiltfilt

    time_s = np.arange(AUDIO_RATE_HZ) / AUDIO_RATE_HZ
    tone, centre = (np.exp(-2j * np.pi * hz * time_s) for hz in (30, 9960))
    carson = butter(4, 600, fs=AUDIO_RATE_HZ, output="sos")
    whole_periods = slice(AUDIO_RATE_HZ // 60, AUDIO_RATE_HZ // 60 + 29 * AUDIO_RATE_HZ // 30)
    for audio in am_audio(path):
        audio -= audio.mean()
        frequency = np.gradient(np.unwrap(np.angle(sosfiltfilt(carson, audio * centre))))
        fm, am = (each[whole_periods] @ tone[whole_periods] for each in (frequency, audio))
        print(np.angle(fm / am, deg=True) % 360)


def python_vor(*paths):
    from python_vor import get_bearing

    for path in paths:
        print(get_bearing(path))


if __name__ == "__main__":
    {"floor": floor, "scipy": plain_scipy, "python-vor": python_vor}[sys.argv[1]](*sys.argv[2:])
