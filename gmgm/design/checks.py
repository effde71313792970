"""The rules that a suite is held to, each with its figure; the suite beside the hazard; and the design's warnings."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gmgm.design.levels import Rule
from gmgm.design.request import DesignRequest, GivenSpectrum
from gmgm.design.selection import BALANCE, ENOUGH, Choice, Selector
from gmgm.design.spectra import HazardSpectra
from gmgm.design.targets import Basis, Target
from gmgm.errors import option
from gmgm.hazard.job.quantities import percent, time_span
from gmgm.warnings import CodedWarning

USUAL_COUNT = 11  # motions for each target, in ASCE 7's chapter 16
ENVELOPE = 0.75  # of the unconditional spectrum, which that chapter asks the envelope of conditional ones to reach
_FAR_FROM_HAZARD = 4.5  # a ratio of levels that suggests a wrong unit or another site
_VERTICAL_SHARE = 2 / 3  # of the horizontal spectrum, by the usual rule of thumb
_LONGEST_PERIOD = 10.0  # s, of the GMMs and of the records' spectra
_NOTABLE_ERROR = 0.035
_NOTABLE_SHARE = 0.2
_SOURCE_LEEWAY = 0.2  # of a suite's motions


@dataclass(frozen=True)
class RuleCheck:
    """`met` is None for a figure that has no bound. A rule with a `fault` is one without which there is no suite."""

    rule: str
    required: str
    found: str
    met: bool | None
    fault: str = ""


def checks_of(
    selector: Selector,
    choice: Choice,
    rows: pd.DataFrame,
    spectra: pd.DataFrame,
    vertical: pd.DataFrame | None,
    limited: list[np.ndarray],
) -> list[RuleCheck]:
    """The checks of one suite.

    Parameters
    ----------
    selector, choice
        What chose the suite, and how.
    rows, spectra, vertical
        As in `Suite`.
    limited
        For each of the request's limits, the motions' values.
    """
    request = selector.request
    count = len(rows)
    average = np.trapezoid(spectra["ratio"], np.log(spectra["period_s"])) / np.log(request.span[1] / request.span[0])
    checks = [
        RuleCheck("Number of motions", f"at least {USUAL_COUNT}", str(count), count >= USUAL_COUNT),
        _fit(request.component, spectra),
        RuleCheck("The same, averaged over the periods", "at least 100%", f"{average:.1%}", bool(average >= 1)),
        _directions(spectra, request.orientation),
    ]
    if vertical is not None:
        checks.append(_fit("vertical", vertical))

    pulses, share = int(rows["pulse"].sum()), selector.hazard["pulse"].mean()
    reason = f"the hazard's {share:.0%}" if request.pulses is None else f"as asked; the hazard has {share:.0%}"
    fault = f"it has {pulses} pulses where {selector.pulses} are called for"
    checks.append(RuleCheck("Pulses", f"{selector.pulses} ({reason})", str(pulses), pulses == selector.pulses, fault))
    if len(selector.by_kind) > 1 or request.tectonics:
        found = rows["tectonics"].value_counts().reindex(selector.by_kind.index, fill_value=0)
        wanted, chosen = (", ".join(f"{n} {kind}" for kind, n in each.items()) for each in (selector.by_kind, found))
        checks.append(RuleCheck("Kinds of earthquake", wanted, chosen, bool((found == selector.by_kind).all())))
    if len(selector.sources) and selector.sources.iloc[0] < 0.995:
        checks.append(_main_source(selector.sources.index[0], selector.sources.iloc[0], rows, bool(request.limits)))
    for limit, values in zip(request.limits, limited, strict=True):
        held = values[rows["pulse"].to_numpy()] if limit.of_pulses_only else values
        span = limit.shown(held.min(), held.max()) if len(held) else "no pulse"
        met = bool(limit.allows(held).all())
        checks.append(RuleCheck(f"Your limit on {limit.label}", limit.shown(limit.low, limit.high), span, met))

    beyond, outliers = (int((rows[column] != "").sum()) for column in ("beyond_records", "outlier"))
    checks.append(RuleCheck("Motions beyond every record of their kind", "", str(beyond), None))
    rule = "Outliers, which are also unusual at the target"
    if request.keep_outliers:
        return [*checks, RuleCheck(rule, "any, as asked", str(outliers), None)]
    passed = f"{outliers}; {len(choice.passed_over)} of {choice.candidates} candidates were passed over"
    return [*checks, RuleCheck(rule, "none", passed, outliers == 0)]


def _main_source(name: str, share: float, rows: pd.DataFrame, is_limited: bool) -> RuleCheck:
    found, called_for = int((rows["source"] == name).sum()), share * len(rows)
    leeway = max(_SOURCE_LEEWAY * len(rows), 1)
    low, high = max(int(np.ceil(called_for - leeway)), 0), min(int(called_for + leeway), len(rows))
    required = f"{low} to {high} (the hazard's {share:.0%}{', before your limits' if is_limited else ''})"
    return RuleCheck(f"Motions of the main source, {name}", required, str(found), low <= found <= high)


def envelope_check(envelope: pd.DataFrame) -> RuleCheck:
    """That of `Design.envelope`."""
    lowest = envelope.loc[envelope["ratio"].idxmin()]
    return RuleCheck(
        "Envelope of the conditional spectra over the unconditional one",
        f"at least {ENVELOPE:.0%} at every period",
        f"{lowest['ratio']:.1%} at its lowest, at {lowest['period_s']:.2g} s",
        bool(lowest["ratio"] >= ENVELOPE),
    )


def _fit(component: str, spectra: pd.DataFrame) -> RuleCheck:
    lowest, periods = spectra.loc[spectra["ratio"].idxmin()], spectra["period_s"]
    return RuleCheck(
        f"Mean {component} spectrum over its target, {periods.min():.3g} to {periods.max():.3g} s",
        f"at least {ENOUGH:.0%} at every period",
        f"{lowest['ratio']:.1%} (at {lowest['period_s']:.2g} s) to {spectra['ratio'].max():.1%}",
        bool(lowest["ratio"] >= ENOUGH),
        f"its mean {component} is {lowest['ratio']:.1%} of the target at {lowest['period_s']:.2g} s",
    )


def _directions(spectra: pd.DataFrame, orientation: str) -> RuleCheck:
    along_h1, along_h2 = spectra["mean_H1"], spectra["mean_H2"]
    if orientation == "fault":
        ratio = along_h1 / along_h2
        return RuleCheck(
            "Mean fault-normal spectrum over fault-parallel", "", f"{ratio.min():.2f} to {ratio.max():.2f}", None
        )
    imbalance = (abs(along_h1 - along_h2) / (along_h1 + along_h2)).max()
    rule = "Mean spectrum of H1, and of H2, beside that of both"
    return RuleCheck(rule, f"within {BALANCE:.0%}", f"within {imbalance:.1%}", bool(imbalance <= BALANCE))


def comparison_of(suite: pd.DataFrame, hazard: pd.DataFrame) -> pd.DataFrame:
    """Medians and shares of the `suite` and of the `hazard`: for all kinds of earthquake, and for each."""
    columns = {"mw": "mw", "rrup_km": "rrup_km", "D5-75_s": "D5-75:RotD50", "D5-95_s": "D5-95:RotD50"}
    more = {"PGV_cmps": "PGV_raw:RotD50", "Arias_cmps": "Arias:RotD50", "CAV_cmps": "CAV:RotD50"}
    more["pulse_period_s"] = "pulse_period_s"
    rows, kinds = [], sorted({*hazard["tectonics"], *suite["tectonics"]})
    for kind in ["all", *(kinds if len(kinds) > 1 else ())]:
        for name, whole in {"suite": suite, "hazard": hazard}.items():
            part = whole if kind == "all" else whole[whole["tectonics"] == kind]
            row = {"tectonics": kind, "of": name, "share": len(part) / len(whole)}
            row |= {f"median_{label}": part[column].median() for label, column in columns.items()}
            row["pulse_share"] = part["pulse"].mean()
            row |= {f"median_{label}": part[column].dropna().median() for label, column in more.items()}
            rows.append(row | {"share_beyond_records": (part["beyond_records"] != "").mean()})
    return pd.DataFrame(rows)


def warnings_of(
    request: DesignRequest,
    basis: Basis,
    spectra: HazardSpectra,
    targets: list[Target],
    rows: pd.DataFrame,
    outlier_share: float,
) -> list[CodedWarning]:
    """What the engineer should know of a design, beyond the warnings of its run.

    `rows` are the motions of all its suites, and `outlier_share` the largest that any has in its hazard.
    """
    files = (request.target, request.lower_limit, request.floor, request.vertical)
    texts = [text for each in files if isinstance(each, GivenSpectrum) for text in each.warnings]
    warnings = [CodedWarning("target-file", text, 1.4) for text in texts]
    warnings += _far_from_hazard(request, spectra)
    if request.target == "risk-targeted" and request.component != "RotD100":
        text = (
            f"This risk-targeted spectrum is of {request.component}. ASCE 7's is of the maximum direction, which is "
            f"about a quarter stronger. For that, give {option('component', 'RotD100')}."
        )
        warnings.append(CodedWarning("target-component", text))
    error = max(basis.error, *(target.vertical_error for target in targets))
    if error > _NOTABLE_ERROR:
        text = (
            f"A target's level has a standard error of up to {error:.0%}, because the run did not measure it and only "
            "a sample of the waveforms was measured now. `gmgm extend` measures them all."
        )
        warnings.append(CodedWarning("target-sampling", text, 1 + error))
    if request.span[1] > _LONGEST_PERIOD:
        text = f"The suite is fitted up to {request.span[1]:g} s, and no model is held to records or a GMM beyond 10 s."
        warnings.append(CodedWarning("outside-passband", text))
    if outlier_share > _NOTABLE_SHARE and not request.keep_outliers:
        text = (
            f"Of the hazard's motions at the target, {outlier_share:.0%} are outliers. Passing them over "
            f"may leave the suite unlike the hazard. Compare it with one made with {option('keep_outliers')}."
        )
        warnings.append(CodedWarning("beyond-records", text, 1.0))
    outliers = rows[rows["outlier"] != ""]
    if len(outliers):
        listed = "; ".join(f"motion {row.motion} ({row.outlier})" for row in outliers.itertuples())
        why = "They were allowed" if request.keep_outliers else "No suite fits without them"
        text = f"These are outliers, beyond every record of their kind: {listed}. {why}, so look at them closely."
        warnings.append(CodedWarning("beyond-records", text, 1.0))
    return warnings


def _far_from_hazard(request: DesignRequest, spectra: HazardSpectra) -> list[CodedWarning]:
    job, longest = spectra.survey.events.stored.job, request.periods[-1]
    rule = Rule.uniform(min(job.probabilities, default=0.02))
    if not spectra.columns or spectra.weights.sum() < 2 * rule.number:
        return []
    # Each file with the period to look at, and the least and the most that it may be of the horizontal hazard.
    files = [
        (request.target, longest, 1 / _FAR_FROM_HAZARD, _FAR_FROM_HAZARD),
        (request.floor, longest, 1 / _FAR_FROM_HAZARD, _FAR_FROM_HAZARD),
        (request.lower_limit, longest, 1 / _FAR_FROM_HAZARD, np.inf),  # a code's is the same at the quietest site
        (request.vertical, request.vertical_span[0], _VERTICAL_SHARE / _FAR_FROM_HAZARD, _FAR_FROM_HAZARD),
    ]
    warnings = []
    for file, period, least, most in files:
        if not isinstance(file, GivenSpectrum):
            continue
        ln_hazard = rule.level_of_events(spectra.rough(period).ln_sa, 0.0, spectra.weights)
        ratio = float(file.at(np.array([period]))[0] / np.exp(ln_hazard))
        if not least < ratio < most:
            text = (
                f"At {period:g} s, {file.label} is {ratio:.2g} times the run's horizontal level at "
                f"{percent(rule.poe or 0)} in {time_span(job.years)}. Check its unit, and that it is for this site."
            )
            warnings.append(CodedWarning("target-file", text, ratio))
    return warnings
