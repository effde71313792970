"""The shape of a motion's Fourier amplitude spectrum, which shows holes that a response spectrum hides."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from gmgm.errors import InputError
from gmgm.motions.motions import Motions

ROUGHNESS_HZ = (1.0, 2.0, 3.5, 5.0, 7.0, 10.0, 14.0)
BAND = 1.12  # a band runs from its frequency over this to its frequency times this


def band_amplitudes(motions: Motions, frequencies: ArrayLike) -> np.ndarray:
    """The root mean square Fourier amplitude of the horizontals, within 12% of each frequency.

    Parameters
    ----------
    motions
        One horizontal, or a pair. Turning a pair does not change the result, and a vertical is not used.
    frequencies
        In Hz.

    Returns
    -------
    numpy.ndarray
        In cm/s, of the shape (motions, frequencies).
    """
    centres = np.atleast_1d(np.asarray(frequencies, dtype=np.float64))
    if centres.min() <= 0 or centres.max() * BAND > 0.5 / motions.dt:
        raise InputError(
            f"Motions with a time step of {motions.dt:g} s have Fourier bands above 0 and up to "
            f"{0.5 / motions.dt / BAND:.3g} Hz, and {centres.min():g} to {centres.max():g} Hz was asked for."
        )
    # A short record is padded until its narrowest band holds four lines of the spectrum.
    narrowest_hz = centres.min() * (BAND - 1 / BAND)
    samples = max(motions.acceleration.shape[-1], int(4 / (narrowest_hz * motions.dt)))
    lines = fft.rfftfreq(samples, motions.dt)
    inside = (lines > centres[:, None] / BAND) & (lines < centres[:, None] * BAND)
    means = inside / inside.sum(axis=1, keepdims=True)

    power = np.empty((len(motions), len(centres)))
    for row, motion in enumerate(motions.acceleration):
        spectrum = fft.rfft(motion[:2].astype(np.float64), samples)
        power[row] = means @ np.mean(np.abs(spectrum) ** 2, axis=0)
    return motions.dt * np.sqrt(power)


def roughness(motions: Motions, frequencies: ArrayLike = ROUGHNESS_HZ) -> np.ndarray:
    """The largest absolute second difference of ln `band_amplitudes`. Crustal records have a median near 0.8.

    Parameters
    ----------
    motions
        As for `band_amplitudes`.
    frequencies
        Three or more, in Hz, rising.

    Returns
    -------
    numpy.ndarray
        One number for each motion, and NaN for a motion of zeros.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        bends = np.diff(np.log(band_amplitudes(motions, frequencies)), n=2, axis=1)
    return np.abs(bends).max(axis=1)


def ln_high_frequency_ratio(motions: Motions, high_hz: float = 10.0, low_hz: float = 2.0) -> np.ndarray:
    """The natural logarithm of the Fourier amplitude at `high_hz` over that at `low_hz`.

    Parameters
    ----------
    motions
        As for `band_amplitudes`.
    high_hz, low_hz
        The two frequencies.

    Returns
    -------
    numpy.ndarray
        One number for each motion, and NaN for a motion of zeros.
    """
    high, low = band_amplitudes(motions, [high_hz, low_hz]).T
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(high / low)
