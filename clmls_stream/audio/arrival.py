"""Which of two signals hears a sound first, from one short stretch, by whitened cross-correlation (GCC-PHAT)."""

import numpy as np

from ..core.checks import Samples

_FAINT = 1e-3  # of the mean product's size; bands that hold less are not whitened in full


def likeness(primary: Samples, reference: Samples, reach: int) -> Samples:
    """Its size over that of chance, for the primary being from `-reach` to `reach` samples late."""
    size, window = 1 << (len(primary) - 1).bit_length(), np.hanning(len(primary))
    forward, back = (np.fft.fft, np.fft.ifft) if np.iscomplexobj(primary) else (np.fft.rfft, np.fft.irfft)
    products = forward(window * primary, size) * forward(window * reference, size).conj()
    sizes = abs(products)
    lags = abs(back(products / (sizes + _FAINT * np.median(sizes) + 1e-300)))
    return np.asarray(np.r_[lags[-reach:], lags[: reach + 1]] / (np.median(lags) + 1e-300))
