"""From a plan and its responses to the hazard of each response, and what the user should be warned of."""

import re
from dataclasses import dataclass

import numpy as np
from scipy.stats import mannwhitneyu

from gmgm.demands.estimates import AnalysedCatalogue, Interval, ResponseCurve, collapse_number
from gmgm.demands.fragility import Fragility, fit_fragility
from gmgm.demands.plan import AnalysisPlan
from gmgm.demands.predictions import terms
from gmgm.demands.responses import ResponseTable, named
from gmgm.demands.screening import wrong_scale
from gmgm.demands.tails import Tail, trend
from gmgm.errors import InputError

_FEWEST_STANDING = 5
_MAY_FALL = 0.05  # the chance of so falling a trend by luck
_SAFETY = re.compile(r"\b(fs|fos|sf)\b|safety|capacity", re.I)


@dataclass(frozen=True)
class Answers:
    plan: AnalysisPlan
    responses: ResponseTable
    used: np.ndarray  # of the exported motions: those that `sample` holds
    sample: AnalysedCatalogue
    tails: dict[str, Tail]
    curves: dict[str, ResponseCurve]  # each on the rising scale of its tail
    collapses: Interval | None  # their mean number, if the table speaks of collapse
    fragility: Fragility | None

    @property
    def intensity(self) -> np.ndarray:
        return self.plan.motions["intensity"].to_numpy()[self.used]


def answer(plan: AnalysisPlan, responses: ResponseTable) -> Answers:
    """Estimate the hazard of each response, and of collapse.

    Parameters
    ----------
    plan
        Of the motions that were exported.
    responses
        The user's table for them.
    """
    catalogue, conversion = plan.catalogue, plan.about.conversion
    used = responses.collapsed | ~responses.failed
    rows, collapsed = plan.motions["row"].to_numpy()[used], responses.collapsed[used]
    if (~collapsed).sum() < _FEWEST_STANDING:
        raise InputError(
            f"Only {(~collapsed).sum()} of the {len(used)} analyses ended with the structure standing. "
            "Check the table, and the unit in which the structure was given the motions."
        )
    # Magnitude and distance are halved, to weigh about as much as a logarithm of a measure.
    features = np.column_stack(
        [catalogue[plan.about.features], catalogue["mw"] / 2, np.log(catalogue["rrup_km"] + 5) / 2]
    )
    sample = AnalysedCatalogue(
        weight=catalogue["weight"].to_numpy(),
        chance=catalogue["chance"].to_numpy() * used.mean(),  # an unrelated failure is one more draw by lot
        terms=terms(features, catalogue["index"].to_numpy(), rows),
        rows=rows,
        collapsed=collapsed,
        numbers=np.array(conversion.numbers),
        inflation=np.array(conversion.inflation),
    )
    intensity = plan.motions["intensity"].to_numpy()[used]
    tails, curves = {}, {}
    for name in responses.values.columns:
        response = responses.values[name].to_numpy()[used]
        tails[name] = Tail.of(np.where(collapsed, np.nan, response), intensity)
        curves[name] = ResponseCurve(sample, tails[name].rising(response), reciprocal=tails[name].lower)
    collapses = collapse_number(sample) if responses.marks_collapse else None
    fragility = fit_fragility(intensity, collapsed, sample.stands_for)
    return Answers(plan, responses, used, sample, tails, curves, collapses, fragility)


def warnings_of(answers: Answers) -> list[str]:
    """What the user should know of `answers` before relying on them."""
    responses, motions, used = answers.responses, answers.plan.motions, answers.used
    found = wrong_scale(responses.values, responses.units, motions)
    found += [f"The column '{name}' holds no numbers, so it is no response." for name in responses.ignored]
    found += _of_falling_responses(answers)
    lost = responses.failed & used
    if lost.any():
        found.append(f"{lost.sum()} failed or missing analyses count as collapses: {named(motions['motion'][lost])}.")
    if not used.all():
        found.append(
            f"{(~used).sum()} failed or missing analyses count as unrelated to the shaking, and the others stand in "
            f"for them: {named(motions['motion'][~used])}."
        )
        if mannwhitneyu(motions["intensity"][~used], motions["intensity"][used], alternative="greater").pvalue < 0.05:
            found.append(
                "Those motions are stronger than the others, which unrelated failures would not be. The answers are "
                "probably too low. Run them again, or pass --failed collapse."
            )
    intensity, standing = motions["intensity"], used & ~responses.collapsed
    still = standing & (responses.values == 0).all(axis=1) & (intensity > intensity[standing].median())
    if still.any() and not all(tail.lower for tail in answers.tails.values()):
        found.append(
            f"Every response is zero under these strong motions: {named(motions['motion'][still])}. "
            "If those analyses failed, leave their cells blank."
        )
    if answers.curves and all(_unexplained(curve) for curve in answers.curves.values()):
        found.append(
            "No response grows with the shaking. Check that each row has its own motion's number, and that the "
            "structure was given the motions."
        )
    if answers.sample.collapsed.any() and answers.fragility is None:
        found.append("There is no fragility curve: it needs five collapses, and more of them in stronger shaking.")
    return found


def _of_falling_responses(answers: Answers) -> list[str]:
    found = []
    for name, tail in answers.tails.items():
        correlation, chance = trend(answers.responses.values[name].to_numpy()[answers.used], answers.intensity)
        if tail.lower:
            found.append(
                f"'{name}' falls as the shaking grows, as a factor of safety does. Its probabilities are therefore of "
                "falling below a level, and not of exceeding it."
            )
        elif correlation < 0 and (chance < _MAY_FALL or _SAFETY.search(name)):
            found.append(
                f"'{name}' may fall as the shaking grows, but not clearly, so its probabilities are of exceeding a "
                "level. If its low values are the hazard, as for a factor of safety, give its reciprocal instead."
            )
    return found


def _unexplained(curve: ResponseCurve) -> bool:
    standing = ~curve.sample.collapsed
    response, index = curve.response[standing], curve.sample.terms[curve.sample.rows[standing], 1]
    weak = index < np.median(index)
    return bool(weak.any() and mannwhitneyu(response[~weak], response[weak], alternative="greater").pvalue > 0.01)
