"""What the classifier sees of a motion's envelopes, band by band.

It is measured on the clock, by other filters and statistics than those that a discriminator trains on.
"""

import numpy as np
import pandas as pd
from scipy import fft
from scipy.ndimage import uniform_filter1d

from gmgm.experiments.scoring.engineering import as_recorded, by_recorded_length
from gmgm.motions.layout import DT

_EDGES_HZ = 0.25 * 2.0 ** np.arange(7)  # of six bands an octave wide
_BANDS = len(_EDGES_HZ) - 1
_STEP = 10  # samples to a step of an envelope
_SECOND = round(1 / (_STEP * DT))
_SHARES = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
_FLOOR = 0.01  # of a band's mean power in the strong shaking
_BATCH = 64
LONE_PEAK = 1.7  # times any peak that is more than a second away
_OF_ONE = 14 * _BANDS
FEATURES = _OF_ONE + 4 * _BANDS  # the first is ln of the peak over the highest far from it


def course_features(acceleration: np.ndarray, records: pd.DataFrame) -> np.ndarray:
    """(motions, FEATURES), each as its row of `records` was recorded. NaN where either lacks a component."""
    out = np.full((len(records), FEATURES), np.nan)
    for alike, motions in by_recorded_length(acceleration, records):
        for part in np.array_split(np.arange(len(alike)), -(-len(alike) // _BATCH)):
            found = _features(as_recorded(motions[part], records.iloc[alike[part]]).acceleration)
            out[alike[part], : found.shape[1]] = found
    paired = records["horizontals"].to_numpy() == 2
    out[~paired, _OF_ONE:] = np.nan
    out[~records["vertical"].to_numpy(bool), _OF_ONE + 2 * _BANDS :] = np.nan
    return out


def _features(motions: np.ndarray) -> np.ndarray:
    steps = motions.shape[2] // _STEP
    hz, spectra = fft.rfftfreq(motions.shape[2], DT), fft.rfft(motions)
    gains = 1 / (1 + (_EDGES_HZ[:-1, None] / np.maximum(hz, 1e-3)) ** 8) / (1 + (hz / _EDGES_HZ[1:, None]) ** 8)
    # Analytic signals at 40 Hz: (motions, components, bands, steps, 4).
    bands = fft.ifft(spectra[:, :, None, : 4 * steps] * gains[:, : 4 * steps].astype(np.float32))
    bands = bands.reshape(*bands.shape[:3], steps, 4)
    power = (bands.real**2 + bands.imag**2).mean(axis=4) + 1e-30

    squares = np.square(motions[:, 0, : steps * _STEP]).reshape(len(motions), steps, _STEP)
    times = _times(squares.sum(axis=2) + 1e-30)
    start, span = times[:, :1], times[:, -1:] - times[:, :1] + 1
    strong = ((np.arange(steps) >= start) & (np.arange(steps) < start + span)) / span

    def mean(values: np.ndarray) -> np.ndarray:
        return np.asarray(np.einsum("mbs,ms->mb", values, strong))

    def correlation(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        a, b = a - mean(a)[..., None], b - mean(b)[..., None]
        return np.asarray(mean(a * b) / np.sqrt(mean(a * a) * mean(b * b) + 1e-12))

    def envelopes(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ln power over a second, and that less its trend over five."""
        relative = values / mean(values)[..., None]
        short, long = (np.log(uniform_filter1d(relative, k * _SECOND).clip(0) + _FLOOR) for k in (1, 5))
        return short, short - long

    first = power[:, 0]
    slow, quick = envelopes(first)
    band_times = (_times(first) - start[:, None]) / span[:, None]
    peaks = squares.max(axis=2)
    far = abs(np.arange(steps) - peaks.argmax(axis=1)[:, None]) > _SECOND
    columns = [
        0.5 * np.log(peaks.max(axis=1) / ((peaks * far).max(axis=1) + 1e-30)),
        (peaks.argmax(axis=1)[:, None] - start) / span,
        (times[:, 1:-1] - start) / span,
        band_times.reshape(len(first), -1),
        (first.argmax(axis=2) - start) / span,
        np.log(mean(first**2) / mean(first) ** 2),
        np.log(first.max(axis=2) / mean(first)),
        *(mean(each**2) - mean(each) ** 2 for each in (slow, quick)),
        *(correlation(each[:, 1:], each[:, :-1]) for each in (slow, quick)),
        *(correlation(each[:, 2:], each[:, :-2]) for each in (slow, quick)),
        correlation(slow[:, -1:], slow[:, 1:2]),
    ]
    if motions.shape[1] > 1:
        cross = 2 * (bands[:, 0] * bands[:, 1].conj()).real.mean(axis=3)
        stokes = np.stack([first - power[:, 1], cross, first + power[:, 1]])
        passing = uniform_filter1d(stokes, 2 * _SECOND)
        columns += [np.hypot(mean(stokes[0]), mean(stokes[1])) / mean(stokes[2])]
        columns += [mean(np.hypot(passing[0], passing[1])) / mean(passing[2])]
    if motions.shape[1] > 2:
        columns += [(_times(power[:, 2])[..., 2] - start) / span - band_times[..., 2]]
        columns += [correlation(envelopes(power[:, 2])[1], quick)]
    return np.column_stack(columns)


def _times(power: np.ndarray) -> np.ndarray:
    """The steps at which each of `_SHARES` of the energy has come, along a new last axis."""
    energy = power.cumsum(axis=-1, dtype=np.float64)
    return np.asarray((energy[..., None, :] < _SHARES[:, None] * energy[..., None, -1:]).sum(axis=-1))
