"""Fit a trained triaxial model's offsets, so that the population of its motions has what is asked of it.

The model makes motions for random scenarios, under its own regression and under the built-in GMMs. What they miss is
regressed on the terms of `Offsets`, and is taken off what is asked. A motion follows such a change only in part, so
this is done a few times, each with fresh motions.
"""

from dataclasses import replace

import numpy as np
import torch
from scipy.special import expit

from gmgm.amplitudes import traits
from gmgm.amplitudes.geometry import with_geometry
from gmgm.amplitudes.margins import HELD_MEASURES, HELD_PERIODS, margins_of
from gmgm.amplitudes.request import Request
from gmgm.amplitudes.ridge import ridge
from gmgm.amplitudes.traits import KURTOSIS, PEAKS, PULSE, VERTICAL
from gmgm.gmm import get_gmm
from gmgm.models.card import Card, Tolerance
from gmgm.models.chain import Chain
from gmgm.models.trait_chain import trait_chain
from gmgm.models.triaxial import measuring
from gmgm.models.triaxial.calibrated_generator import OTHERS, CalibratedGenerator
from gmgm.motions import ValidRange
from gmgm.motions.lengths import by_length
from gmgm.motions.periods import interpolation
from gmgm.stages.matching import ln_peaks

# The share of each round's misses that is taken off. The last rounds average, so that their noise does not stay.
STEPS = (1.0, 1.0, 1.0, 0.6, 0.4)
_OWN_SHARE = 0.35  # of the motions under the GMMs, that are made under the regression beside them
_PENALTY = 3.0  # in motions, on each slope
_PGA_FOLLOWS = 0.4  # about this share of a change in what is asked; it only makes the rounds converge sooner
_SMOOTH_PERIODS = (0.04, 0.06, 0.1, 0.15, 0.25, 0.5, 1.0, 2.0, 4.0, 10.0)  # s; the offsets of SA bend only here
_PULSE = len(HELD_MEASURES) + PULSE - OTHERS.start
# In the GMMs below, the sigma of PGA is about a tenth below that at the spectrum's peak. In others the two are equal.
_PGA_SIGMA_FACTORS = (0.95, 1.15)
_PART = 128  # motions in memory at once

# Each GMM with its region and setting, and the scenarios that decide design levels under it. CB14 and BCHydro are left
# out, so that they can test the result.
_CRUSTAL = ValidRange((5.5, 7.9), (2.0, 80.0), (180.0, 1300.0))
_NEAR_ON_SOIL = ValidRange((6.0, 7.9), (1.0, 15.0), (180.0, 400.0))  # where pulses make PGA hardest to hold
_GMMS = (
    ("ASK14", "global", None, _CRUSTAL),
    ("BSSA14", "global", None, _CRUSTAL),
    ("BSSA14", "japan", None, _CRUSTAL),
    ("CY14", None, None, _CRUSTAL),
    ("ASK14", "global", None, _NEAR_ON_SOIL),
    ("CY14", None, None, _NEAR_ON_SOIL),
    ("AB06", None, None, ValidRange((5.0, 7.5), (5.0, 100.0), (300.0, 1300.0))),
    ("AB06", None, None, ValidRange((5.0, 7.5), (5.0, 100.0), (2000.0, 3000.0))),  # hard rock has a model of its own
    ("Parker20", None, "interface", ValidRange((7.5, 9.2), (30.0, 200.0), (200.0, 1300.0))),
    ("Parker20", None, "intraslab", ValidRange((6.0, 7.6), (45.0, 150.0), (200.0, 1300.0))),
)
# PGV is left as the spectrum makes it, and the network cannot make a motion smoother than noise.
_LEFT_ALONE = [HELD_MEASURES.index("PGV_raw"), len(HELD_MEASURES) + KURTOSIS - OTHERS.start]


@torch.no_grad()
def calibrate(generator: CalibratedGenerator, card: Card, motions: int, seed: int) -> None:
    """Set the generator's offsets, starting from zero.

    Parameters
    ----------
    generator, card
        The model.
    motions
        How many are made under the GMMs in each round.
    seed
        The same weights and seed give the same offsets.
    """
    rng = np.random.default_rng(seed)
    for given, offsets in (False, generator.own_offsets), (True, generator.given_offsets):
        chain = trait_chain(generator, card, "The model", Tolerance(), given)
        offsets.slopes.zero_()
        for number, step in enumerate(STEPS):
            if given:
                requests = [_under_gmm(generator, each, motions // len(_GMMS), rng) for each in _GMMS]
            else:
                requests = [_request(generator, card.valid_range, int(_OWN_SHARE * motions), rng)]
            found = [_misses(generator, chain, request) for request in requests]
            ln_medians, descriptors, departures, misses = (np.concatenate(each) for each in zip(*found, strict=True))
            if number == 0:
                offsets.limits.copy_(torch.from_numpy(np.quantile(descriptors, [0, 1], axis=0)).float())
            slopes = _slopes(offsets.terms(descriptors), ln_medians, departures, misses)
            slopes[:, 0] /= _PGA_FOLLOWS
            offsets.slopes -= step * offsets.slopes.new_tensor(slopes)


def _under_gmm(
    generator: CalibratedGenerator,
    case: tuple[str, str | None, str | None, ValidRange],
    count: int,
    rng: np.random.Generator,
) -> Request:
    name, region, tectonics, limits = case
    gmm, request = get_gmm(name, region, tectonics), _request(generator, limits, count, rng)
    scenarios = gmm.valid_range.nearest(request.scenarios)
    margins = margins_of(gmm, with_geometry(gmm, scenarios, 1, {}))
    sigma = margins.sigma.copy()
    sigma[:, margins.measures.index("PGA")] *= rng.uniform(*_PGA_SIGMA_FACTORS, count)
    return replace(request, scenarios=scenarios, margins=replace(margins, sigma=sigma))


def _request(generator: CalibratedGenerator, limits: ValidRange, count: int, rng: np.random.Generator) -> Request:
    """Scenarios uniform in Mw, ln distance and ln Vs30."""
    mw = rng.uniform(*limits.mw, count)
    nearest, farthest = np.log(np.add(limits.rrup, 2))
    softest, stiffest = np.log(limits.vs30)
    rrup = np.exp(rng.uniform(nearest, farthest, count)) - 2
    vs30 = np.exp(rng.uniform(softest, stiffest, count))
    epsilon = rng.standard_normal((count, generator.epsilons))
    return Request(np.column_stack([mw, rrup, vs30]), int(rng.integers(2**31)), epsilon)


def _misses(generator: CalibratedGenerator, chain: Chain, request: Request) -> tuple[np.ndarray, ...]:
    """Each motion's ln medians, descriptors and departures, for `Offsets`, and what it has less what was meant."""
    assert chain.amplitudes is not None
    meant = generator.completed(chain.amplitudes.unaimed(chain.network.completed(request)))
    made = np.full((len(request), len(HELD_MEASURES) + OTHERS.stop - OTHERS.start), np.nan)
    for start in range(0, len(request), _PART):
        rows = np.arange(start, min(start + _PART, len(request)))
        for alike, motions in by_length(chain.make(request, rows)):
            made[rows[alike]] = _measured(motions.acceleration)
    assert meant.ln_held is not None
    wanted = np.column_stack([meant.ln_held, meant.traits[:, OTHERS].cpu().numpy()])
    populations, departures = generator.about_medians(meant, request)
    return populations.ln_medians, populations.descriptors(), departures, made - wanted


def _measured(motions: np.ndarray) -> np.ndarray:
    """The held measures and the other traits, with NaN for a vertical that the model does not make."""
    components = motions.shape[1]
    whole = torch.from_numpy(np.pad(motions, [(0, 0), (0, 3 - components), (0, 0)]))
    values = traits.to_normal(measuring.measure_traits(whole, components > 1)).numpy()
    if components < 3:
        values[:, VERTICAL] = np.nan
    return np.column_stack([ln_peaks(np.ascontiguousarray(motions[:, :2]), HELD_PERIODS), values[:, PEAKS.stop :]])


def _slopes(terms: np.ndarray, ln_medians: np.ndarray, departures: np.ndarray, misses: np.ndarray) -> np.ndarray:
    """(2 * terms, values): the regression of each value's miss on the terms of its offset."""
    count = terms.shape[1]
    slopes, measured = np.zeros((2 * count, misses.shape[1])), ~np.isnan(misses).any(axis=0)
    for column in np.setdiff1d(np.flatnonzero(measured), [*_LEFT_ALONE, _PULSE]):
        departure, weights = departures[:, column], np.ones(len(terms))
        # Strong draws decide design levels. A weak SA cannot fall below PGA, and asking for less would only dig a hole.
        if column < len(HELD_MEASURES):
            weights = expit(2 * departure / departure.std())
        slopes[:, column] = _fitted(terms, departure, misses[:, column], weights)

    # The pulse matters only where it is high, so it gets one shift and one stretch, fitted there as its loss is.
    asked = ln_medians[:, PULSE] + departures[:, _PULSE]
    slopes[[0, count], _PULSE] = _fitted(terms[:, :1], departures[:, _PULSE], misses[:, _PULSE], expit(3 * asked + 2))

    # Jagged offsets would put back the holes that the matching keeps out.
    columns = 2 + np.flatnonzero(measured[2 : len(HELD_MEASURES)])
    smooth = interpolation(np.array(HELD_PERIODS)[columns - 2], _SMOOTH_PERIODS)
    slopes[:, columns] = slopes[:, columns] @ np.linalg.pinv(smooth) @ smooth
    return slopes


def _fitted(terms: np.ndarray, departures: np.ndarray, misses: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The slopes of one value's offset: those of its mean, and then those of its scatter."""
    x = np.column_stack([terms, departures[:, None] * terms])
    # The scatter needs less freedom than the mean, and has more noise.
    penalty = np.repeat([_PENALTY, 10 * _PENALTY], terms.shape[1])
    penalty[[0, terms.shape[1]]] = _PENALTY
    noise = np.average((misses - x @ ridge(x, misses, penalty, weights)) ** 2, weights=weights)
    # Chance misses widen the population, so the part that follows the request must be narrower by as much.
    narrowing = 1 - np.sqrt(max(1 - noise / np.var(departures), 0.25))
    return ridge(x, misses + narrowing * departures, penalty, weights)
