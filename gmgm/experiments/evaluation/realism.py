"""Two things that a response spectrum hides: holes in the Fourier spectrum, and the energy that goes with the peaks.

Both are taken of motions as they come, with no filter, and of the strongest tenth apart, since those are the motions
that an engineer is handed.
"""

import numpy as np
import pandas as pd

from gmgm.experiments.evaluation.classifier import area_of
from gmgm.motions import Motions
from gmgm.motions.fourier import ROUGHNESS_HZ, band_amplitudes
from gmgm.motions.layout import DT
from gmgm.motions.lengths import by_length
from gmgm.motions.measures import measure

# Arias intensity goes with PGA and SA(1.0) to about these powers, in crustal and in subduction earthquakes.
_ARIAS_POWERS = np.array([1.53, 0.19])
_LN_PGA, _ARIAS, _ROUGHNESS, _HIGH_RATIO = range(4)
_STRONGEST = 0.1
_FEWEST = 5  # records among the strongest


def realism_values(acceleration: np.ndarray, records: pd.DataFrame) -> np.ndarray:
    """For each motion: ln PGA; ln Arias intensity less what its peaks explain; its Fourier spectrum's roughness; ln of
    that spectrum at 10 Hz over 2 Hz; and each of the second differences of which the roughness is the largest.

    Parameters
    ----------
    acceleration
        Of the shape (motions, components, samples). A pair gives RotD50.
    records
        A row for each motion. Where a record has one horizontal, so has its motion.
    """
    horizontals = acceleration[:, :2].copy()
    horizontals[records["horizontals"].to_numpy() < 2, 1:] = 0
    component = "RotD50" if horizontals.shape[1] == 2 else "H1"
    values = np.empty((len(records), 2 + len(ROUGHNESS_HZ)))
    for rows, motions in by_length(Motions(horizontals, DT)):
        with np.errstate(divide="ignore", invalid="ignore"):
            ln = np.log(measure(motions, ["PGA", "SA(1.0)", "Arias"], component=component).to_numpy())
            fourier = np.log(band_amplitudes(motions, ROUGHNESS_HZ))
            bends = np.diff(fourier, n=2, axis=1)
            high_ratio = fourier[:, ROUGHNESS_HZ.index(10)] - fourier[:, ROUGHNESS_HZ.index(2)]
            arias = ln[:, 2] - ln[:, :2] @ _ARIAS_POWERS
        values[rows] = np.column_stack([ln[:, 0], arias, abs(bends).max(axis=1), high_ratio, bends])
    return values


def realism_table(values: np.ndarray, records: pd.DataFrame, guessed: np.ndarray) -> pd.DataFrame:
    """The figures of the records and of the model, for all motions and for the strongest tenth of each by PGA.

    Parameters
    ----------
    values
        The `realism_values` of the records, and then of each draw.
    records
        Their scenarios.
    guessed
        The classifier's `guesses`.

    Returns
    -------
    pandas.DataFrame
        The index is (motions, side), and the columns are roughness, the median; high_ratio, the tenth percentile;
        arias_mean and arias_scatter, about the records' own trend with Mw and Vs30; and the classifier's auc.
    """
    terms = np.column_stack([np.ones(len(records)), records["mw"], np.log(records["vs30"])])
    known = np.isfinite(values[0, :, _ARIAS])
    arias = values[..., _ARIAS] - terms @ np.linalg.lstsq(terms[known], values[0, known, _ARIAS])[0]
    ln_pga = values[..., _LN_PGA]
    groups = {"all": np.ones(ln_pga.shape, bool)}
    if _STRONGEST * len(records) >= _FEWEST:
        groups["strongest tenth"] = ln_pga >= np.nanquantile(ln_pga, 1 - _STRONGEST, axis=1, keepdims=True)
    rows = {}
    for group, among in groups.items():
        for side, draws in {"records": slice(1), "model": slice(1, None)}.items():
            chosen, residuals = values[draws][among[draws]], arias[draws][among[draws]]
            rows[group, side] = {
                "roughness": np.nanmedian(chosen[:, _ROUGHNESS]),
                "high_ratio": np.nanquantile(chosen[:, _HIGH_RATIO], 0.1),
                "arias_mean": np.nanmean(residuals),
                "arias_scatter": np.nanstd(residuals),
                "auc": area_of(guessed, among)[0] if side == "model" else np.nan,
            }
    return pd.DataFrame.from_dict(rows, "index").rename_axis(["motions", "side"])
