import numpy as np
import pytest

from edgevor.dsp.spectra import Zoom


@pytest.mark.parametrize(("count", "size", "reach"), [(3096, 8192, 169), (256, 512, 128)])
def test_zoom_gives_the_bins_of_the_whole_fft(count, size, reach):
    samples = np.random.default_rng(0).standard_normal(2 * count, np.float32).view(np.complex64)
    whole = np.fft.fft(samples.astype(complex), size)
    assert Zoom(size, reach).spectrum(samples) == pytest.approx(
        whole[np.arange(-reach, reach + 1)], abs=1e-3
    )
