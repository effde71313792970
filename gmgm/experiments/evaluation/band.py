"""Whether a motion holds anything that the scores do not see, and that a hazard run would.

The scores compare motions as they were recorded: at 100 Hz, filtered, cut to a record's length, and mostly one
horizontal. Hazard measures them as they come. So each motion is also checked whole, in every component.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter

from gmgm.motions import Motions
from gmgm.motions.filters import PostProcessing, integrate
from gmgm.motions.layout import DT

_TONE_EDGES_HZ = np.geomspace(1.0, 25.0, 81)  # of bands 4% wide
_TONE_NEIGHBOURS = 11  # bands
_NEGLIGIBLE = 1e-3  # of the strongest band's power: a tone below this does nothing
_USUAL_VERTICAL = 0.6  # of the horizontals' root mean square
_WORST = 100.0  # the largest misfit of one check
OUTLIERS = "outliers"  # the check of single motions that are far stronger than any record of their scenario


@dataclass(frozen=True)
class Check:
    """A number for each motion, in ln units, that is large where something is wrong.

    Records of shallow earthquakes stay below `usual` on average, and hardly one exceeds `extreme`. Both give way to
    the user's own records. A mean that lies `scale` above the usual one adds 1 to a model's score.
    """

    name: str
    fault: str
    usual: float
    scale: float
    extreme: float


CHECKS = (
    Check("PGA", "has peak accelerations from outside the records' band or length", 0.1, 0.05, 0.7),
    Check("PGV", "has peak velocities from outside the records' band or length", 0.2, 0.1, 1.5),
    Check("PGD", "drifts, with peak displacements far above those within the records' band", 0.7, 0.4, 4.0),
    Check("energy", "has energy outside the records' band or length", 0.08, 0.05, 0.7),
    Check("tone", "has a tone, or a narrow peak in its Fourier spectrum", 1.65, 0.2, 4.0),
    Check("horizontals", "has horizontals that are too alike, or too unequal", 0.35, 0.15, 2.0),
    Check("vertical", "has a vertical that is too strong or too weak for its horizontals", 0.4, 0.2, 2.0),
    Check("coupling", "has a vertical that follows a horizontal too closely", 0.1, 0.1, 1.2),
)
FAULTS = {check.name: check.fault for check in CHECKS}
FAULTS[OUTLIERS] = "has some motions that are far stronger than any record of their scenario"
_USUAL, _EXTREME = np.array([(check.usual, check.extreme) for check in CHECKS]).T


def band_values(motions: Motions, scored: np.ndarray) -> np.ndarray:
    """The value of each of `CHECKS`, in the shape (motions, checks). It is NaN where a component is lacking.

    Parameters
    ----------
    motions
        As the model gave them.
    scored
        The same motions as the scores take them, at 100 Hz: (motions, components, samples).
    """
    values = np.full((len(motions), len(CHECKS)), np.nan)
    lengths = Motions(scored, DT).lengths
    for row, (whole, cut, length) in enumerate(zip(motions.acceleration, scored, lengths, strict=True)):
        present = whole.any(axis=1)
        whole = whole[present, : np.flatnonzero(whole.any(axis=0))[-1] + 1].astype(np.float64)
        cut = cut[present, :length]
        with np.errstate(divide="ignore", invalid="ignore"):
            ln_ratios = np.log(_strengths(whole, motions.dt) / _strengths(PostProcessing().apply(cut, DT), DT))
            values[row, :5] = *ln_ratios.max(axis=1), _tone(cut)
            if present[:2].sum() == 2:
                found = _between_components(whole)
                values[row, 5 : 5 + len(found)] = found
    return values.clip(max=_WORST)


def band_misfits(recorded: np.ndarray, generated: np.ndarray) -> dict[str, float]:
    """By check, what the generated motions' `band_values` add to a score. It is 0 for motions that are like records."""
    misfits = {}
    for check, real, made in zip(CHECKS, recorded.T, generated.T, strict=True):
        real, made = real[~np.isnan(real)], made[~np.isnan(made)]
        if not len(made):
            continue
        real = real if len(real) else np.zeros(1)
        extreme = max(check.extreme, np.quantile(real, 0.995))
        usual = max(check.usual, real.clip(max=extreme).mean() + check.scale / 2)
        excess = max(made.clip(max=extreme).mean() - usual, 0) / check.scale
        misfits[check.name] = float(min(excess**2 + outlier_misfit(real > extreme, made > extreme), _WORST))
    return misfits


def outlier_misfit(recorded: np.ndarray, generated: np.ndarray) -> float:
    """1 for each 1% of generated motions that are outliers, beyond the records' share and one motion of grace."""
    return float(100 * max((generated.sum() - 1) / generated.size - recorded.mean(), 0))


def beyond_records(values: np.ndarray) -> np.ndarray:
    """`band_values` with all ordinary ones made equal, for a classifier that must not learn a provider's filters."""
    return np.asarray(np.maximum(values, (_USUAL + _EXTREME) / 2))


def _strengths(traces: np.ndarray, dt: float) -> np.ndarray:
    """The peak acceleration, velocity and displacement, and the root of the energy: (4, components)."""
    velocity = integrate(traces, dt)
    peaks = [abs(each).max(axis=1) for each in (traces, velocity, integrate(velocity, dt))]
    return np.array([*peaks, np.sqrt(dt * np.square(traces).sum(axis=1))])


def _tone(traces: np.ndarray) -> float:
    """ln of how far the power of a narrow band stands above its neighbours', in the horizontals or the vertical."""
    samples = max(traces.shape[1], 8192)
    edges = np.searchsorted(fft.rfftfreq(samples, DT), _TONE_EDGES_HZ)
    power = np.add.reduceat(abs(fft.rfft(traces, samples)) ** 2, edges, axis=1)[:, :-1] / np.diff(edges)
    power = np.vstack([power[:2].sum(axis=0), power[2:]])
    ln_power = np.log(power + _NEGLIGIBLE * power.max(axis=1, keepdims=True))
    return float((ln_power - median_filter(ln_power, (1, _TONE_NEIGHBOURS), mode="nearest")).max())


def _between_components(traces: np.ndarray) -> list[float]:
    """The horizontals' polarisation, and, with a vertical, its size and how much of it the horizontals explain."""
    products = traces @ traces.T
    minor, major = np.linalg.eigvalsh(products[:2, :2])
    found = [0.5 * np.log(major / max(minor, 1e-12 * major))]
    if len(traces) > 2:
        size = 0.5 * np.log(2 * products[2, 2] / (major + minor))
        explained = products[2, :2] @ np.linalg.pinv(products[:2, :2]) @ products[:2, 2] / products[2, 2]
        found += [abs(size - np.log(_USUAL_VERTICAL)), -np.log(max(1 - explained, 1e-12))]
    return found
