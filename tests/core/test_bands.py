import numba
import numpy as np
import pytest

from benchmarks.signals import noise
from clmls_stream.core import bands


@numba.njit
def analyse(bank, samples):
    bands.analyse(bank, samples, len(samples))


@pytest.mark.parametrize("hop", [1, 2, 3, 7, 32, 64, 88, 175, 192, 384])
def test_the_bands_are_the_fourier_transform_of_the_windowed_frame(hop):
    size = bands.OVERLAP * hop
    bank, samples = bands.make_bank(hop), noise(hop, size)
    analyse(bank, samples)
    expected = np.fft.rfft(samples * bands.windows(size)[0])
    real, imaginary = bank.spectrum[:, : len(expected)]
    np.testing.assert_allclose(real + 1j * imaginary, expected, atol=2e-6 * abs(expected).max())
