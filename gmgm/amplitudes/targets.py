"""What is asked of each motion under a GMM's amplitudes: ln value = the GMM's ln median + its sigma * a score.

This is equation 5 of docs/method.md.
The regression gives the correlation of the scores, the shape of the spectrum where the GMM has no periods, and the
traits that no GMM fixes (durations, pulses and the vertical).
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import torch
from scipy.special import ndtr, ndtri

from gmgm.amplitudes import traits
from gmgm.amplitudes.margins import HELD_MEASURES, HELD_PERIODS, Margins
from gmgm.amplitudes.regression import Regression
from gmgm.amplitudes.scores import PGA_PERIOD, Reference, Scores, dominance
from gmgm.errors import InputError
from gmgm.motions.measures import parse_measure
from gmgm.motions.periods import interpolation

_TYPICAL = (6.5, 30.0, 400.0)  # Mw, Rrup in km and Vs30 in m/s, at which the regression's correlations are taken
_VELOCITY_PERIOD = 1.0  # s; a GMM with no spectrum moves SA here by as much as it moves PGV
# How steeply in ln period, and how far in all, ln spectral displacement can fall beyond its peak.
_STEEPEST_FALL, _DEEPEST_FALL = 1.5, 1.0


class Targets:
    """The intensity measures asked of motions with these `scenarios` (rows of Mw, Rrup and Vs30) and `margins`.

    `epsilon` holds independent standard normal numbers, a row for each motion, as the regression takes them.
    """

    def __init__(self, regression: Regression, scenarios: np.ndarray, margins: Margins, epsilon: np.ndarray) -> None:
        self._regression, self._scenarios, self._margins = regression, scenarios, margins
        self._reference = _reference(regression)
        self._typical = self._ln_traits(np.zeros_like(epsilon))[:, : len(self._reference.ln_median)]
        self._columns = {_name(name): column for column, name in enumerate(margins.measures)}
        given = np.isfinite(margins.ln_median) & np.isfinite(margins.sigma)
        patterns, groups = np.unique(given, axis=0, return_inverse=True)
        # Motions of one GMM lack the same measures, and are completed together.
        self._groups = [(np.flatnonzero(groups.ravel() == k), pattern) for k, pattern in enumerate(patterns)]
        self._ln_pga = self._spectrum(np.array([PGA_PERIOD]))[0][:, 0]
        spectrum = self._spectrum(self._reference.periods)[0]
        self._pgv = self._velocity(spectrum)
        self._scores = Scores(self._reference, np.column_stack([self._ln_pga, self._pgv[0], spectrum]), epsilon)

    def ln_values(self, measures: Sequence[str]) -> np.ndarray:
        """(motions, measures), of "PGA", "PGV_raw" and "SA(T)", in cm and s."""
        ln_median, sigma, scores = self.parts(measures)
        return np.asarray(ln_median + sigma * truncated(scores, self._margins.truncation))

    def parts(self, measures: Sequence[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The ln median, the sigma and the standard normal score of each, before any truncation."""
        periods = np.array([_period(name) for name in measures])
        velocity = np.isnan(periods)
        periods[velocity] = PGA_PERIOD
        ln_median, sigma = self._spectrum(periods)
        scores = self._scores.spectral(periods, self._ln_amplification(periods, ln_median))
        scores[:, [_name(name) == "PGA" for name in measures]] = self._scores.pga[:, None]
        for column in np.flatnonzero(velocity).tolist():
            (ln_median[:, column], sigma[:, column]), scores[:, column] = self._pgv, self._scores.pgv
        for column, name in enumerate(measures):  # SA(0.01) need not be the GMM's PGA
            own = self._columns.get(_name(name))
            if own is not None:
                given = np.isfinite(self._margins.ln_median[:, own] + self._margins.sigma[:, own])
                ln_median[given, column] = self._margins.ln_median[given, own]
                sigma[given, column] = self._margins.sigma[given, own]
        return ln_median, sigma, scores

    def ln_held(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`ln_values` of the held measures, as far as an accelerogram can have them; their ln medians and sigmas."""
        ln_median, sigma, scores = self.parts(HELD_MEASURES)
        values = ln_median + sigma * truncated(scores, self._margins.truncation)
        values[:, 2:] = _within_reach(np.array(HELD_PERIODS), values[:, 2:])
        return values, ln_median, sigma

    def covered(self) -> np.ndarray:
        """(motions, held measures): whether the GMM gives each, or periods on both sides of it."""
        covered = np.zeros((len(self._scenarios), len(HELD_MEASURES)), bool)
        periods = np.array(HELD_PERIODS)
        for rows, given in self._groups:
            known = [period for period, _ in self._nodes(given)]
            if known:
                covered[rows, 2:] = (periods >= min(known)) & (periods <= max(known))
            for column, name in enumerate(HELD_MEASURES[:2]):
                covered[rows, column] = name in self._columns and given[self._columns[name]]
        return covered

    def trait_values(self) -> torch.Tensor:
        """All the traits, in the normal form that the network takes."""
        ln_traits = self._ln_traits(self._scores.epsilon)
        names = ["PGA", "PGV_raw", *(f"SA({period})" for period in self._reference.periods)]
        ln_traits[:, : len(names)] = self.ln_values(names)
        ln_traits[:, traits.SPECTRUM] = _within_reach(self._reference.periods, ln_traits[:, traits.SPECTRUM])
        return traits.to_normal(self._regression.slopes.new_tensor(ln_traits))

    def _ln_traits(self, epsilon: np.ndarray) -> np.ndarray:
        return _ln_traits(self._regression, self._scenarios, epsilon, self._margins.tectonics)

    def _nodes(self, given: np.ndarray) -> list[tuple[float, int]]:
        """The periods at which a GMM gives an acceleration, in order, each with its column in the margins."""
        nodes = {_period(name): column for name, column in self._columns.items() if given[column] and name != "PGV_raw"}
        if "PGA" in self._columns and given[self._columns["PGA"]]:
            nodes[PGA_PERIOD] = self._columns["PGA"]
        return sorted(nodes.items())

    def _spectrum(self, periods: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ln median and sigma of SA, (motions, periods).

        The GMM's ratio to the regression is interpolated in ln period, and is constant beyond the GMM's periods.
        """
        margins = self._margins
        ln_median, sigma = self._typical_spectrum(periods), np.empty((len(margins), len(periods)))
        for rows, given in self._groups:
            nodes = self._nodes(given)
            known, columns = np.array([period for period, _ in nodes]), [column for _, column in nodes]
            above = margins.ln_median[rows][:, columns] - self._typical_spectrum(known)[rows]
            sigmas = margins.sigma[rows][:, columns]
            velocity = self._columns.get("PGV_raw")
            if velocity is not None and given[velocity] and not (known > PGA_PERIOD).any():
                known = np.append(known, _VELOCITY_PERIOD)
                above = np.column_stack([above, margins.ln_median[rows, velocity] - self._typical[rows, 1]])
                sigmas = np.column_stack([sigmas, margins.sigma[rows, velocity]])
            if not len(known):
                mw, rrup, _ = self._scenarios[rows[0]]
                raise InputError(f"The GMM gives no PGA, PGV or SA for Mw {mw:g} at {rrup:g} km. It must give one.")
            weights = interpolation(periods, known)
            ln_median[rows] += above @ weights
            sigma[rows] = sigmas @ weights
        return ln_median, sigma

    def _typical_spectrum(self, periods: np.ndarray) -> np.ndarray:
        """The regression's ln median SA. Beyond its longest period, spectral displacement is constant."""
        known = np.array([PGA_PERIOD, *self._reference.periods])
        inside = np.delete(self._typical, 1, axis=1) @ interpolation(periods, known)
        return np.asarray(inside - 2 * np.log(np.maximum(periods / known[-1], 1)))

    def _velocity(self, spectrum: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ln median and sigma of PGV: the GMM's, or else the regression's, moved with the periods that govern PGV."""
        reference, margins = self._reference, self._margins
        parts = dominance(reference.periods, spectrum, velocity=True)
        ln_median = self._typical[:, 1] + (parts * (spectrum - self._typical[:, 2:])).sum(axis=1)
        sigma = reference.sigma[1] * (parts * self._spectrum(reference.periods)[1] / reference.sigma[2:]).sum(axis=1)
        column = self._columns.get("PGV_raw")
        if column is not None:
            given = np.isfinite(margins.ln_median[:, column] + margins.sigma[:, column])
            ln_median[given], sigma[given] = margins.ln_median[given, column], margins.sigma[given, column]
        return ln_median, sigma

    def _ln_amplification(self, periods: np.ndarray, ln_median: np.ndarray) -> np.ndarray:
        """The largest median ln(SA / PGA) at each of `periods` or at a shorter held one."""
        held = np.array([PGA_PERIOD, *HELD_PERIODS])
        highest = np.maximum.accumulate(self._spectrum(held)[0], axis=1)
        shorter = np.maximum(np.searchsorted(held, periods, side="right") - 1, 0)
        return np.asarray(np.maximum(highest[:, shorter], ln_median) - self._ln_pga[:, None])


def truncated(scores: np.ndarray, truncation: float | None) -> np.ndarray:
    """Standard normal scores moved to the same quantiles of the normal distribution cut off at +-`truncation`."""
    if truncation is None:
        return scores
    cut = ndtr(-truncation)
    return np.asarray(-np.sign(scores) * ndtri(cut + (1 - 2 * cut) * ndtr(-abs(scores))))


def _within_reach(periods: np.ndarray, ln_sa: np.ndarray) -> np.ndarray:
    """Raise the ordinates that lie too far below those of shorter periods.

    An oscillator of long period follows the ground, whose displacement is at least a fraction of any oscillator's. A
    draw may ask for less. The strong ordinates must then prevail, since they are the ones that decide design levels.
    """
    longer = np.log(periods[:, None] / periods)
    fall = np.where(longer >= 0, np.minimum(_STEEPEST_FALL * longer, _DEEPEST_FALL) + 2 * longer, np.inf)
    return np.asarray((ln_sa[:, None] - fall).max(axis=2))


@lru_cache(maxsize=1024)
def _name(name: str) -> str:
    return parse_measure(name).name


@lru_cache(maxsize=1024)
def _period(name: str) -> float:
    """In s. PGA stands at `PGA_PERIOD`, and PGV is NaN."""
    measure = parse_measure(name)
    if measure.name in ("PGA", "PGV_raw"):
        return PGA_PERIOD if measure.name == "PGA" else np.nan
    if measure.sa_period is None:
        raise InputError(f"A GMM's amplitudes fix PGA, PGV_raw and 5%-damped SA, and not {measure.name}.")
    return measure.sa_period


def _ln_traits(regression: Regression, scenarios: np.ndarray, epsilon: np.ndarray, tectonics: np.ndarray) -> np.ndarray:
    as_tensor = regression.slopes.new_tensor
    values = regression(as_tensor(scenarios), as_tensor(epsilon), as_tensor(tectonics).long())
    return np.asarray(traits.from_normal(values).cpu().double().numpy())


def _reference(regression: Regression) -> Reference:
    """The regression's peaks about their medians, by central differences over half a standard deviation."""
    periods = np.array(traits.PERIODS)
    count = 2 + len(periods)
    steps = np.vstack([np.zeros(count), 0.5 * np.eye(count), -0.5 * np.eye(count)])
    ln_peaks = _ln_traits(regression, np.tile(_TYPICAL, (len(steps), 1)), steps, np.zeros(len(steps), int))[:, :count]
    slopes = (ln_peaks[1 : count + 1] - ln_peaks[count + 1 :]).T
    sigma = np.linalg.norm(slopes, axis=1)
    return Reference(periods, ln_peaks[0], sigma, slopes / sigma[:, None])
