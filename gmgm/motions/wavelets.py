"""The period and the direction of a motion's strongest velocity pulse, after Shahi and Baker (2014).

They are those of the largest coefficient of a continuous transform of the velocity by Daubechies' fourth wavelet. The
transform is linear, so the largest coefficient over all azimuths is the length of the two horizontals' coefficients.
"""

from functools import lru_cache

import numpy as np
from scipy import fft

# The scaling filter of Daubechies' wavelet with four vanishing moments, which sums to the square root of two.
_SCALING_FILTER = np.array(
    [
        *(0.2303778133088965, 0.7148465705529157, 0.6308807679298589, -0.0279837694168599),
        *(-0.1870348117190931, 0.0308413818355608, 0.0328830116668852, -0.0105974017850690),
    ]
)
_PERIOD_PER_SCALE = 1.4  # the wavelet's Fourier amplitude peaks near this period
_SUPPORT = 7  # its length, in scales
PULSE_PERIODS = np.geomspace(0.25, 15.0, 48)  # in s, 9% apart, over the range that Shahi and Baker search
_SAMPLES_PER_PERIOD = 12  # a coefficient is smooth, so a long period needs few samples


def strongest_pulse(horizontals: np.ndarray, dt: float) -> tuple[np.ndarray, np.ndarray]:
    """The period and the azimuth of the largest wavelet in each motion's velocity.

    Every motion has a largest wavelet. It stands for a pulse only where the measure `Pulse` says so.

    Parameters
    ----------
    horizontals
        Accelerations of the shape (motions, 1 or 2, samples).
    dt
        The time step in s.

    Returns
    -------
    periods, azimuths : numpy.ndarray
        In s, from 0.25 to 15; and in degrees from H1 towards H2, from 0 to 180. Both are NaN for a motion of zeros.
    """
    room = int(_SUPPORT * PULSE_PERIODS[-1] / _PERIOD_PER_SCALE / dt)  # so that no wavelet wraps around
    samples = fft.next_fast_len(horizontals.shape[-1] + room, real=True)
    spectra = fft.rfft(horizontals.astype(np.float32, copy=False), samples)

    peaks = np.empty((len(PULSE_PERIODS), len(horizontals)))
    vectors = np.zeros((*peaks.shape, 2))
    for place, (kernel, count) in enumerate(_kernels(samples, dt)):
        coefficients = fft.irfft(spectra[..., : len(kernel)] * kernel, count, norm="forward")
        squares = np.einsum("mct,mct->tm", coefficients, coefficients)
        when = squares.argmax(axis=0)
        peaks[place] = _vertex(squares, when)[1]
        vectors[place, :, : horizontals.shape[1]] = coefficients[np.arange(len(when)), :, when]

    best = peaks.argmax(axis=0)
    at_an_end = (best == 0) | (best == len(PULSE_PERIODS) - 1)
    place_between = best + np.where(at_an_end, 0, _vertex(peaks, best)[0])
    periods = np.exp(np.interp(place_between, np.arange(len(PULSE_PERIODS)), np.log(PULSE_PERIODS)))
    along_h1, along_h2 = vectors[best, np.arange(len(best))].T
    azimuths = np.degrees(np.arctan2(along_h2, along_h1)) % 180
    moves = peaks.max(axis=0) > 0
    return np.where(moves, periods, np.nan), np.where(moves, azimuths, np.nan)


def _vertex(values: np.ndarray, best: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The offset and the height of a parabola through each column's largest value and the two beside it."""
    columns = np.arange(len(best))
    before, at, after = (values[(best + step) % len(values), columns].astype(np.float64) for step in (-1, 0, 1))
    bend = 2 * at - before - after
    offset = np.divide(after - before, 2 * bend, out=np.zeros_like(bend), where=bend > 0)
    return offset, at + offset * (after - before) / 4


@lru_cache(maxsize=8)
def _kernels(samples: int, dt: float) -> list[tuple[np.ndarray, int]]:
    """For each period, what turns an acceleration's spectrum into that of its coefficients, and their number.

    Integrating here, and not in time, keeps a final velocity from acting as a step at the record's end.
    """
    omega = 2 * np.pi * fft.rfftfreq(samples, dt)
    table_omega, table = _wavelet_spectrum()
    kernels = []
    for period in PULSE_PERIODS:
        count = fft.next_fast_len(int(_SAMPLES_PER_PERIOD * samples * dt / period), real=True)
        kept, scale = omega[1 : count // 2], period / _PERIOD_PER_SCALE
        wavelet = np.sqrt(scale) * np.interp(scale * kept, table_omega, table)
        kernel = np.append(0, np.conj(wavelet) / (1j * kept)) / samples
        kernels.append((kernel.astype(np.complex64), count))
    return kernels


@lru_cache(maxsize=1)
def _wavelet_spectrum() -> tuple[np.ndarray, np.ndarray]:
    """Angular frequencies, and the wavelet's Fourier transform there: the infinite product of its filters' gains."""
    omega = np.linspace(0, np.pi * _SAMPLES_PER_PERIOD, 8192)
    low_pass = _SCALING_FILTER / np.sqrt(2)
    high_pass = low_pass[::-1] * (-1) ** np.arange(len(low_pass))
    spectrum = np.polyval(high_pass[::-1], np.exp(-1j * omega / 2))
    for halvings in range(2, 24):
        spectrum *= np.polyval(low_pass[::-1], np.exp(-1j * omega / 2**halvings))
    return omega, spectrum
