"""Whether a generated waveform is a copy of a training record."""

import numpy as np
from scipy import fft

from gmgm.files.rows import Rows
from gmgm.motions.layout import SAMPLES

REPLAY_LIMIT = 0.9  # a correlation this high with a training trace is a copy
SUSPECTS = 300  # waveforms that are checked
_BATCH = 512


def nearest_correlation(traces: np.ndarray, library: Rows, rows: np.ndarray) -> np.ndarray:
    """Each trace's highest absolute correlation with any of `library[rows]`, at any shift.

    Shifts are searched for the 20 traces whose amplitude spectra are most alike, since a shift leaves those unchanged.
    """
    samples = min(library.shape[1], SAMPLES)  # a copy shows in its first 82 s
    spectra = _unit_spectra(np.pad(traces[:, :samples], [(0, 0), (0, max(samples - traces.shape[1], 0))]))
    parts = np.array_split(rows, -(-len(rows) // _BATCH))
    likeness = np.hstack([abs(spectra) @ abs(_unit_spectra(library[part, :samples])).T for part in parts])
    best = np.empty(len(traces))
    for k, candidates in enumerate(rows[np.argsort(-likeness, axis=1)[:, :20]]):
        best[k] = abs(fft.irfft(spectra[k] * _unit_spectra(library[candidates, :samples]).conj())).max()
    return best


def _unit_spectra(traces: np.ndarray) -> np.ndarray:
    return np.asarray(fft.rfft(traces / np.linalg.norm(traces, axis=1, keepdims=True)))
