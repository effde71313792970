"""What an engineer would ask of a motion: spectra, durations, pulses, yielding, direction and the vertical.

A record is filtered by its provider and stops when its instrument did. So a record and the motions that stand beside it
are all turned to one azimuth, cut at the record's end and filtered to its usable band before they are measured, and
what the record cannot say is left out of both.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import fft

from gmgm.motions import Motions
from gmgm.motions.layout import DT, PAD, SAMPLES
from gmgm.motions.measures import measure, parse_measure

PERIODS = [0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 7.5, 10.0]  # s
SPECTRUM = [f"SA({period})" for period in PERIODS]
IN_TIME = ["D5-45", "D5-75", "D5-95", "CAV", "Arias", "Kurtosis"]
YIELDING = ["CR(0.5,4)", "CR(1.0,4)", "CR(2.0,4)"]
_RATIO_PERIODS = [0.1, 0.3, 1.0, 3.0]  # s
DIRECTIONAL = [f"RotD100/RotD50({period})" for period in _RATIO_PERIODS]
VERTICAL = [f"V/H({period})" for period in _RATIO_PERIODS]
ONE_HORIZONTAL = ["PGA", "PGV", "PGV_raw", *SPECTRUM, *IN_TIME, "Pulse", *YIELDING]
MEASURES = [*ONE_HORIZONTAL, *DIRECTIONAL, *VERTICAL]
NEAR_MW, NEAR_RRUP_KM = 6.3, 10.0  # where pulses are common

_PERIOD_OF = {
    **dict(zip(SPECTRUM, PERIODS, strict=True)),
    **dict(zip(YIELDING, [0.5, 1.0, 2.0], strict=True)),
    **dict(zip(DIRECTIONAL + VERTICAL, 2 * _RATIO_PERIODS, strict=True)),
}
_ASSUMED_LOWEST_HZ = 0.1  # for a record that does not say
_LOWEST_HZ = 0.07  # a trace of 82 s says little below this
_CORNER = 0.7  # of the lowest usable frequency, where the gain is then 0.95
_HIGHEST_HZ = 20.0  # the paper's
_LEAD = 1024  # zeros at each end, for what the filter spreads there
_BATCH = 64


def near(records: pd.DataFrame) -> np.ndarray:
    return np.asarray((records["mw"] >= NEAR_MW) & (records["rrup"] < NEAR_RRUP_KM))


def answerable(records: pd.DataFrame, components: int = 3) -> np.ndarray:
    """Which MEASURES each record gives, (records, MEASURES), of those that a model of so many components gives."""
    periods = np.array([_PERIOD_OF.get(name, 0.0) for name in MEASURES])
    paired = (records["horizontals"].to_numpy() == 2) & (components > 1)
    vertical = paired & records["vertical"].to_numpy(bool) & (components > 2)
    known = np.outer(_lowest_hz(records), periods) <= 1.001
    known[:, np.isin(MEASURES, DIRECTIONAL)] &= paired[:, None]
    known[:, np.isin(MEASURES, VERTICAL)] &= vertical[:, None]
    return known


def ln_measures(acceleration: np.ndarray, records: pd.DataFrame) -> np.ndarray:
    """ln MEASURES of motions (motions, components, samples), each as its row of `records` was recorded; else NaN.

    `records` has the columns of `Prepared.records`, and an `azimuth` in radians.
    """
    out = np.full((len(records), len(MEASURES)), np.nan)
    known = answerable(records, acceleration.shape[1])
    # Motions with as many components go together, so that none is filtered for nothing.
    wanted = 1 + known[:, MEASURES.index(DIRECTIONAL[0])].astype(int) + known[:, MEASURES.index(VERTICAL[0])]
    for rows, motions in by_recorded_length(acceleration, records):
        for components in np.unique(wanted[rows]):
            alike = np.flatnonzero(wanted[rows] == components)
            for part in np.array_split(alike, -(-len(alike) // _BATCH)):
                values = _measure(as_recorded(motions[part, :components], records.iloc[rows[part]]))
                out[rows[part], : values.shape[1]] = values
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(known, np.log(out), np.nan)


def by_recorded_length(acceleration: np.ndarray, records: pd.DataFrame) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The rows of each length, and their motions without what lies long after their records' ends."""
    lengths = np.minimum(SAMPLES * np.ceil(records["length"].to_numpy() / SAMPLES), acceleration.shape[2]).astype(int)
    for length in np.unique(lengths):
        yield np.flatnonzero(lengths == length), acceleration[lengths == length, :, :length]


def as_recorded(acceleration: np.ndarray, records: pd.DataFrame) -> Motions:
    """Turned, cut, and band-passed at zero phase by a fourth-order Butterworth filter."""
    count, components, samples = acceleration.shape
    traces = np.zeros((count, components, fft.next_fast_len(samples + 2 * _LEAD, real=True)), np.float32)
    to_end = (records["length"].to_numpy()[:, None] - 1 - np.arange(samples)).astype(np.float32)
    taper = np.sin(np.pi / 2 * (to_end / PAD).clip(0, 1)) ** 2
    traces[..., _LEAD : _LEAD + samples] = acceleration * taper[:, None]
    if components > 1:
        turned = (traces[:, 0] + 1j * traces[:, 1]) * np.exp(1j * records[["azimuth"]].to_numpy(np.float32))
        traces[:, 0], traces[:, 1] = turned.real, turned.imag
    hz = fft.rfftfreq(traces.shape[2], DT)
    gain = hz**8 / (hz**8 + (_CORNER * _lowest_hz(records)[:, None]) ** 8) / (1 + (hz / _HIGHEST_HZ) ** 8)
    return Motions(fft.irfft(fft.rfft(traces) * gain[:, None].astype(np.float32), traces.shape[2]), DT)


def _lowest_hz(records: pd.DataFrame) -> np.ndarray:
    return np.asarray(records["lowest_usable_hz"].fillna(_ASSUMED_LOWEST_HZ).clip(lower=_LOWEST_HZ), float)


def _measure(motions: Motions) -> np.ndarray:
    """The first of MEASURES, as far as the components go."""
    components, first = motions.acceleration.shape[1], Motions(motions.acceleration[:, :1], DT)
    names = [name for name in ONE_HORIZONTAL if name != "Kurtosis"]
    table = measure(first, names, upsample=1).rename(columns={parse_measure(name).name: name for name in names})
    power = np.square(first.acceleration[:, 0], dtype=np.float64)
    with np.errstate(divide="ignore", invalid="ignore"):
        # How spiky the shaking is: the fourth moment over the second squared, as if all of it fell within D5-75.
        table["Kurtosis"] = np.square(power).sum(axis=1) / power.sum(axis=1) ** 2 * table["D5-75"] / DT
        columns = [table[ONE_HORIZONTAL].to_numpy()]
        if components > 1:
            kinds = ("RotD50", "RotD100", "V")[:components]
            names = [f"SA({period}):{kind}" for kind in kinds for period in _RATIO_PERIODS]
            rotd50, *others = np.hsplit(measure(motions, names, upsample=1).to_numpy(), components)
            columns += [other / rotd50 for other in others]
    return np.hstack(columns)
