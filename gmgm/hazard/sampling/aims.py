"""The measures and the levels at which importance sampling aims, and the share of the draws that each gets.

`benchmarks/proposal.py` shows what each constant here and in `proposal.py` gains.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import exprel

from gmgm.hazard.curves.prediction import Prediction, chance_above
from gmgm.hazard.job.settings import Job
from gmgm.hazard.sampling.predicting import logarithm

TARGET_SHARE = 0.7  # of the draws, for the level of target_poe
DESIGN_WEIGHT = 8.0  # of the design levels of a measure with a control, together, over another of its levels
RAREST_POE = 1e-6  # default levels that are predicted to be rarer get no share of their own
_MOST_LEVELS = 30  # of one measure, to bound the time that a proposal takes


class Aim(NamedTuple):
    ln_level: float
    share: float
    is_design: bool  # a design level or the target, as against a level of the curve


def aimed_measures(job: Job, whole_spectrum: bool = False) -> dict[str, float]:
    """The measures that the proposal aims at, and their shares. The others gain by their correlation with these.

    Waveforms that follow a GMM are to have its `whole_spectrum`, so they give less to the job's first measures.
    """
    of_listed, periods, of_target = (0.25, 8, 0.1) if whole_spectrum else (0.6, 4, TARGET_SHARE)
    listed = _few(list(job.listed), 4)
    others = _few([name for name in job.levels if name not in job.listed], periods)
    shares = {name: of_listed / len(listed) for name in listed}
    shares |= {name: (1 - of_listed) / len(others) for name in others}
    shares = {name: share / sum(shares.values()) for name, share in shares.items()}
    if job.sampling.target_poe:
        shares = {name: (1 - of_target) * share for name, share in shares.items()}
        targets = _target_measures(job)
        for name in targets:
            shares[name] = shares.get(name, 0) + of_target / len(targets)
    return shares


def aimed_levels(
    job: Job, measure: str, prediction: Prediction, rate: np.ndarray, paths: np.ndarray, controlled: bool
) -> list[Aim]:
    """The levels of one measure.

    Parameters
    ----------
    job, measure, prediction
        The job, the measure's name, and its prediction in each cell.
    rate, paths
        The mean number of events in each cell: of the whole tree, and (paths, cells) on each path.
    controlled
        Whether the measure has a control variate. Few draws then serve a level of the curve.
    """
    levels = logarithm(measure, np.array(job.levels[measure])).tolist()
    if not job.listed.get(measure):  # levels that the job wrote are aimed at however rare
        rarest = RAREST_POE * min(rate.sum(), 1)
        levels = [level for level in levels if rate @ _chance(prediction, level) > rarest]
    most = _MOST_LEVELS // 6 if controlled else _MOST_LEVELS
    levels = levels[:: len(levels) // most + 1]
    design = [ln_level_at(prediction, poe, rate) for poe in job.probabilities]
    if not levels and not design:
        levels = [ln_level_at(prediction, 0.02, rate)]

    def worth(ln_level: float) -> float:
        """The COV of a probability over that of its rate. A level that is all but sure needs few draws, but some."""
        exceedances = (paths @ _chance(prediction, ln_level)).min()
        return max(1 / float(exprel(exceedances)), 0.1)

    design_weight = DESIGN_WEIGHT / len(design) if controlled and design else 1.0
    aims = [Aim(level, worth(level), False) for level in levels]
    aims += [Aim(level, design_weight * worth(level), True) for level in design]

    poe = job.sampling.target_poe
    if not poe or measure not in _target_measures(job):
        return _scaled(aims, 1.0)
    targets = [ln_level_at(prediction, poe, rate)]
    if len(paths) > 1:  # the target holds for each, so aim at the quietest and the busiest too
        exceedances = paths @ _chance(prediction, targets[0])
        targets += [ln_level_at(prediction, poe, paths[k]) for k in (exceedances.argmin(), exceedances.argmax())]
    return _scaled([Aim(level, 1.0, True) for level in targets], TARGET_SHARE) + _scaled(aims, 1 - TARGET_SHARE)


def _scaled(aims: list[Aim], total: float) -> list[Aim]:
    factor = total / sum(aim.share for aim in aims)
    return [aim._replace(share=factor * aim.share) for aim in aims]


def _chance(prediction: Prediction, ln_level: float) -> np.ndarray:
    """Roughly, for each cell. Noise lets a waveform pass a truncation by about twice its standard deviation."""
    spread = np.hypot(prediction.sigma, prediction.noise)
    truncation = prediction.truncation and prediction.truncation + 2 * prediction.noise / spread.mean()
    return chance_above((ln_level - prediction.ln_median) / spread, truncation)


def ln_level_at(prediction: Prediction, poe: float, rate: np.ndarray) -> float:
    share = rate / rate.sum()
    wanted = float(np.clip(-np.log1p(-poe) / rate.sum(), 1e-100, 0.9))  # the share of the events that exceed
    reach = 40 * np.hypot(prediction.sigma.max(), prediction.noise)
    low, high = prediction.ln_median.min() - reach, prediction.ln_median.max() + reach
    return float(brentq(lambda ln_level: share @ _chance(prediction, ln_level) - wanted, low, high, xtol=1e-3))


def _target_measures(job: Job) -> list[str]:
    """The measures that are to be most precise at `target_poe`: the one that stops the run, or else those listed."""
    if job.sampling.target_cov or job.sampling.target_measure:
        return [job.target]
    return _few(list(job.listed), 4) or [job.target]


def _few(names: list[str], most: int) -> list[str]:
    if not names:
        return []
    return [names[k] for k in np.unique(np.linspace(0, len(names) - 1, most).round().astype(int))]
