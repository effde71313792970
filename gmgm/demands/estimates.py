"""The mean number of events in which a response exceeds a level, from the analysed motions.

With w a motion's weight, p its chance of being chosen, and m its predicted chance of exceeding, the estimate is

    sum over the catalogue of w m  +  sum over the analysed motions of (w / p) (exceeded - m).

This is the difference estimator of survey sampling, equation 6 of docs/method.md.
Its variance has a part from each stage: the catalogue as a sample
of nature, and the analyses as a sample of the catalogue.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import ndtr, stdtrit

from gmgm.demands.predictions import ResponseFit, collapse_chances, regress
from gmgm.demands.scales import scale_of
from gmgm.hazard.curves.curve import FEW

# For 90% intervals. Half of a variance rests on the thirty or so analyses near its level, and half on the fit to all,
# which gives Student's t four times thirty degrees of freedom.
_Z = float(stdtrit(120, 0.95))
_BINS = 400  # of predicted response, into which the catalogue is summed
_STEP = 0.01  # in ln response
_MOST_STEPS = 1500
_ROUND = np.array(
    [float(f"{step}e{power}") for power in range(-15, 16) for step in (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)]
)
_FEW_VALUES = 12
_CLEARLY = 4.0  # times the variance of plain weighted analyses
_BLUR = 0.3  # of the regression's sigma; more would bias a level at the knee where a storey yields


@dataclass(frozen=True)
class AnalysedCatalogue:
    """A catalogue, and the `rows` of it that were analysed."""

    weight: np.ndarray
    chance: np.ndarray  # of having been analysed
    terms: np.ndarray
    rows: np.ndarray
    collapsed: np.ndarray  # of `rows`
    # The catalogue's variance over that of independent motions, by the mean number of exceedances (rising)
    numbers: np.ndarray
    inflation: np.ndarray

    @cached_property
    def stands_for(self) -> np.ndarray:
        """w / p of the analysed motions."""
        return self.weight[self.rows] / self.chance[self.rows]

    @cached_property
    def collapse(self) -> tuple[np.ndarray, np.ndarray]:
        return collapse_chances(self.terms, self.rows, self.collapsed)

    def corrected(self, predicted: "CatalogueSums", errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mean numbers and their variances, from the errors (levels, analysed motions) of the predictions."""
        w, p = self.weight[self.rows], self.chance[self.rows]
        number = predicted.number + errors @ self.stands_for
        # Few motions lie near any one level, so what they show is averaged with what the fit expects.
        seen = errors**2 @ ((1 - p) * self.stands_for**2)
        analyses = np.where(predicted.scatter > 0, (seen + predicted.scatter) / 2, seen)
        squares = np.maximum(predicted.squares + errors @ (w * self.stands_for), predicted.squares / 2)
        return number, analyses + squares * np.interp(number, self.numbers, self.inflation)


@dataclass(frozen=True)
class CatalogueSums:
    """Over the catalogue, at each level."""

    number: np.ndarray  # w m
    squares: np.ndarray  # w^2 m
    scatter: np.ndarray  # w^2 (1 / p - 1) m (1 - m)


@dataclass(frozen=True)
class Interval:
    middle: float
    low: float
    high: float


def collapse_number(sample: AnalysedCatalogue) -> Interval:
    """The mean number of collapses."""
    (c, left_out), w = sample.collapse, sample.weight
    sums = CatalogueSums(
        np.array([w @ c]), np.array([w**2 @ c]), np.array([(w**2 * (1 / sample.chance - 1)) @ (c * (1 - c))])
    )
    (number,), (variance,) = sample.corrected(sums, (sample.collapsed - left_out)[None])
    number = max(number, w[sample.rows][sample.collapsed].sum())
    factor = np.exp(_Z * np.sqrt(variance) / number) if number else np.nan
    return Interval(number, number / factor, number * factor)


class ResponseCurve:
    """One response's hazard. A collapse exceeds every level."""

    def __init__(self, sample: AnalysedCatalogue, response: np.ndarray, reciprocal: bool = False) -> None:
        """`response` is of the analysed motions: zero or more, and anything where they collapsed.

        If it is the `reciprocal` of the user's, so are its round levels.
        """
        self.sample, standing = sample, ~sample.collapsed
        self.response = np.where(standing, response, np.inf)
        positive = np.log(response[standing & (response > 0)])
        positive = positive if len(positive) else np.zeros(1)
        self.scale = scale_of(response[standing], sample.terms, sample.rows[standing])
        lowest, highest, fitted = positive.min(), positive.max(), self.scale.values
        if self.scale.knots is None:  # wild values count as they are, but are drawn in so as not to spoil the fit
            first, third = np.quantile(positive, [0.25, 0.75])
            reach = 3 * (third - first) + 1
            lowest, highest = max(lowest, first - reach), min(highest, third + reach)
            fitted = fitted.clip(lowest - 0.5, highest)
        self.fit: ResponseFit = regress(sample.terms, sample.rows[standing], fitted)
        steps = min(int((highest - lowest) / _STEP) + 5, _MOST_STEPS)
        rounded = 1 / _ROUND[::-1] if reciprocal else _ROUND
        self.round_levels = rounded[(np.log(rounded) >= lowest) & (np.log(rounded) <= highest)]
        levels = np.linspace(lowest - _STEP, highest + _STEP, steps), np.log(self.round_levels)
        self.ln_levels = np.unique(np.concatenate([*levels, self.scale.even_ln_levels()]))
        self._places = self.scale.place(self.ln_levels)
        # A response of few distinct values, such as a damage state, has true steps in its curve.
        self._blur = _BLUR if len(np.unique(positive)) > min(len(positive) / 3, _FEW_VALUES) else 0.0
        number, variance = self._no_worse_than_plain(*sample.corrected(self._sums(), self._errors()))
        self.number = isotonic_regression(number, increasing=False).x.clip(1e-300, sample.weight.sum())
        self.cov = np.sqrt(variance) / np.maximum(self.number, np.sqrt(variance) / 3)

    def exceedances(self, level: float) -> int:
        """Analyses above the level."""
        return int((self.response > level).sum())

    def number_at(self, level: float) -> Interval:
        number = np.exp(np.interp(np.log(level), self.ln_levels, np.log(self.number)))
        factor = np.exp(_Z * np.interp(np.log(level), self.ln_levels, self.cov))
        return Interval(number, number / factor, min(number * factor, self.sample.weight.sum()))

    def level_at(self, number: float) -> Interval:
        """The level exceeded so often: zero if it is below every response above zero, infinite if above all."""
        middle = self._inverse(number)
        # The interval of the mean number at that level, carried back through the curve (Woodruff, 1952).
        factor = np.exp(_Z * np.interp(-np.log(number), -np.log(self.number), self.cov))
        return Interval(middle, self._inverse(number * factor), self._inverse(number / factor))

    def chances(self, level: float) -> np.ndarray:
        """m of every row."""
        c = self.sample.collapse[0]
        return c + (1 - c) * ndtr((self.fit.mean - self.scale.place(np.log(level))) / self.fit.sigma(self.fit.mean))

    def _inverse(self, number: float) -> float:
        ln_level = np.interp(-np.log(number), -np.log(self.number), self.ln_levels, left=-np.inf, right=np.inf)
        level = float(np.exp(ln_level))
        return next((step for step in self.scale.steps if abs(level - step) <= 3e-9 * step), level)

    def _no_worse_than_plain(self, number: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where the regression clearly fails, the weighted analyses stand alone. Those seen to exceed are a floor."""
        sample, exceeded = self.sample, self.response > np.exp(self.ln_levels[:, None] + 1e-12)
        nothing = np.zeros(len(number))
        plain, plain_variance = sample.corrected(CatalogueSums(nothing, nothing, nothing), exceeded.astype(float))
        failed = (exceeded.sum(axis=1) >= FEW) & ((variance > _CLEARLY * plain_variance) | (number < plain / _CLEARLY))
        seen = exceeded @ sample.weight[sample.rows]
        return np.maximum(np.where(failed, plain, number), seen), np.where(failed, plain_variance, variance)

    def _above(self, mean: np.ndarray) -> np.ndarray:
        """(levels, means): the chance of exceeding for a structure that stands."""
        return ndtr((mean - self._places[:, None]) / self.fit.sigma(mean))

    def _sums(self) -> CatalogueSums:
        sample, mean = self.sample, self.fit.mean.clip(self._places[0] - 3, self._places[-1] + 3)
        width = min(self.fit.sigma(mean).min(), (np.ptp(mean) + 1e-9) / _BINS)
        _, bins = np.unique(np.floor(mean / max(width, np.ptp(mean) / (5 * _BINS))), return_inverse=True)
        above = self._above(np.bincount(bins, mean) / np.bincount(bins))
        w, c = sample.weight, sample.collapse[0]
        lost = w**2 * (1 / sample.chance - 1)
        kept = np.hypot(1, self._blur) - self._blur  # the share of that variance which the blur leaves
        # m = c + (1 - c) above, so m (1 - m) = c (1 - c) (1 - above) + (1 - c)^2 above (1 - above).
        return CatalogueSums(
            number=w @ c + above @ np.bincount(bins, w * (1 - c)),
            squares=w**2 @ c + above @ np.bincount(bins, w**2 * (1 - c)),
            scatter=(1 - above) @ np.bincount(bins, lost * c * (1 - c))
            + kept * (above * (1 - above)) @ np.bincount(bins, lost * (1 - c) ** 2),
        )

    def _errors(self) -> np.ndarray:
        """(levels, analysed motions): exceeded - m.

        Both are blurred alike across the level, so that a motion just under it tells nearly as much as one just over.
        """
        mean, c = self.fit.mean[self.sample.rows], self.sample.collapse[1]
        mean[~self.sample.collapsed] = self.fit.left_out
        levels, values = self._places[:, None], np.full(len(mean), np.inf)
        values[~self.sample.collapsed] = self.scale.values
        width = self._blur * self.fit.sigma(levels) + 1e-12
        exceeded = ndtr((values - levels - 1e-9) / width)
        return exceeded - (c + (1 - c) * ndtr((mean - levels) / np.hypot(self.fit.sigma(mean), width)))
