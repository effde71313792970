"""Whether a generated waveform is a copy of a record, however that has been disguised.

Two steps find a copy. The fine ripple of the Fourier amplitudes, which shifting, scaling, turning, reversing and
filtering all leave as it was, picks a few candidates. The waveform is then correlated with each, after both have been
whitened, so that an added tone or drift weighs next to nothing.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from gmgm.files.rows import Rows
from gmgm.motions.layout import DT, SAMPLES

REPLAY_LIMIT = 0.8  # a correlation this high with a record is a copy; by chance it hardly reaches 0.6
SUSPECTS = 300  # waveforms that are checked
_CANDIDATES = 5
_BATCH = 128
_HZ = fft.rfftfreq(SAMPLES, DT)  # a copy shows in its first 82 s
_BAND = (_HZ > 0.5) & (_HZ < 12)
_SMOOTHING = 41  # lines of the spectrum, or 0.5 Hz
_LN_STEP = 0.003  # between the frequencies of a ripple, so that a stretch in time only slides it along
_RIPPLE_HZ = 0.6 * np.exp(_LN_STEP * np.arange(768))  # up to 6 Hz
_STRETCHES = np.exp(_LN_STEP * np.arange(-75, 76))  # 0.8 to 1.25


class Library:
    """The `rows` of some traces (traces, samples) or motions (motions, components, samples), to look for copies of."""

    def __init__(self, waveforms: Rows, rows: np.ndarray) -> None:
        self._waveforms, self._rows = waveforms, rows
        parts = np.array_split(rows, -(-len(rows) // _BATCH))
        self._ripples = np.vstack([_ripples(_spectra(waveforms[part]), np.ones(1))[:, 0] for part in parts])

    def correlations(self, suspects: np.ndarray, stretched: int = 0, but_itself: bool = False) -> np.ndarray:
        """Each suspect's highest correlation with a waveform of the library, at any shift, azimuth and sign.

        Parameters
        ----------
        suspects
            Traces or motions at 100 Hz. Of a motion, the first horizontal and the second are tried by turns.
        stretched
            So many of the first suspects are also tried at other speeds, which takes longer.
        but_itself
            The suspects are the library, and none is compared with itself.
        """
        spectra = _spectra(suspects)
        likeness = _ripples(spectra, np.ones(1))[:, 0] @ self._ripples.T
        if but_itself:
            np.fill_diagonal(likeness, -1)
        best = np.zeros(len(suspects))
        count = min(_CANDIDATES, len(self._rows) - but_itself)
        for row, candidates in enumerate(np.argsort(-likeness, axis=1)[:, :count]):
            spectrum = spectra[row, row % spectra.shape[1]]
            spectrum = spectrum if spectrum.any() else spectra[row, 0]
            best[row] = _correlation(spectrum, _spectra(self._waveforms[self._rows[candidates]]))
            if row < stretched:
                best[row] = max(best[row], self._at_another_speed(spectra[row]))
        return best

    def _at_another_speed(self, spectra: np.ndarray) -> float:
        likeness = _ripples(spectra[None], _STRETCHES)[0] @ self._ripples.T
        place, candidate = np.unravel_index(likeness[1:-1].argmax(), likeness[1:-1].shape)
        before, peak, after = likeness[place : place + 3, candidate]
        vertex = np.clip(0.5 * (before - after) / min(before - 2 * peak + after, -1e-9), -1, 1)
        stretch = _STRETCHES[place + 1] * np.exp(_LN_STEP * vertex)
        fine = fft.irfft(spectra[0], 4 * SAMPLES)
        restored = np.interp(4 * np.arange(SAMPLES) / stretch, np.arange(len(fine)), fine, right=0)
        return _correlation(fft.rfft(restored), _spectra(self._waveforms[self._rows[[candidate]]]))


def nearest_correlation(traces: np.ndarray, library: Rows, rows: np.ndarray) -> np.ndarray:
    """Each of `traces`' highest correlation with any of `library[rows]`. See `Library.correlations`."""
    return Library(library, rows).correlations(traces)


def _spectra(waveforms: np.ndarray) -> np.ndarray:
    """Of the horizontals: (waveforms, 1 or 2, frequencies)."""
    horizontals = waveforms[:, None] if waveforms.ndim == 2 else waveforms[:, :2]
    return np.asarray(fft.rfft(horizontals[..., :SAMPLES].astype(np.float32), SAMPLES))


def _power(spectra: np.ndarray) -> np.ndarray:
    return np.asarray(np.square(abs(spectra[..., : np.flatnonzero(_BAND)[-1] + 1]), dtype=np.float64).sum(axis=1))


def _ripples(spectra: np.ndarray, stretches: np.ndarray) -> np.ndarray:
    """ln power less its trend, at `_RIPPLE_HZ` times each stretch, as unit vectors: (waveforms, stretches, lines)."""
    ln_power = np.log(_power(spectra) + 1e-30)
    ripple = (ln_power - uniform_filter1d(ln_power, _SMOOTHING)).clip(-2, 2).astype(np.float32)
    share, line = np.modf(np.outer(stretches, _RIPPLE_HZ) / _HZ[1])
    line, share = line.astype(int), share.astype(np.float32)
    ripple = (1 - share) * ripple[:, line] + share * ripple[:, line + 1]
    return np.asarray(ripple / (np.linalg.norm(ripple, axis=2, keepdims=True) + 1e-12))


def _whitened(spectra: np.ndarray) -> np.ndarray:
    power = _power(spectra)
    level = np.sqrt(uniform_filter1d(power, _SMOOTHING).clip(min=0) + 1e-30)[:, None]
    return np.asarray((spectra[..., : power.shape[1]] / level)[..., _BAND[: power.shape[1]]], np.complex64)


def _correlation(spectrum: np.ndarray, candidates: np.ndarray) -> float:
    """The multiple correlation of one trace with the horizontals of the best of some motions, forwards or backwards."""
    trace, axes = _unit(_whitened(spectrum[None, None])), _unit(_whitened(candidates))
    if axes.shape[1] == 2:
        overlap = (axes[:, 1] * axes[:, 0].conj()).sum(axis=1, keepdims=True)
        axes[:, 1] = _unit(axes[:, 1] - overlap * axes[:, 0])
    by_shift = abs(fft.ifft(np.stack([trace * axes.conj(), trace * axes]), SAMPLES // 2, norm="forward"))
    return float(min(np.sqrt(np.square(by_shift).sum(axis=2).max()), 1))


def _unit(spectra: np.ndarray) -> np.ndarray:
    """Scaled to a length of 1. What is only rounding error, or a missing component, stays next to zero."""
    return np.asarray(spectra / np.maximum(np.linalg.norm(spectra, axis=-1, keepdims=True), 1e-3))
