"""Leave out what a GMM gives where its spectrum is not that of any earthquake.

A job has a few periods, and gmgm asks each GMM for all those to which a waveform is held. Some GMMs answer there with
filler coefficients, or give PGV in another unit. The limits below are wide: they were set from the median spectra of
572 of OpenQuake's GMMs, of which about nine in ten have slopes between -3.5 and 1.2 on logarithmic axes.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np

from gmgm.files.text import some
from gmgm.motions import G
from gmgm.motions.measures import parse_measure
from gmgm.warnings import CodedWarning

_STEEPEST_FALL, _STEEPEST_RISE = -3.5, 3.0  # of ln SA against ln period
_LONG_PERIOD_S, _STEEPEST_LONG_RISE = 1.5, 1.0
_ROUGHNESS = 0.1  # in ln SA: what coefficients that were never smoothed add to a step
_FLAT_UP_TO_S = 0.3  # beyond this, equal values at two periods are a copied row of coefficients
_LARGEST_SIGMA_RATIO = 1.5  # between neighbouring periods; real ones stay below 1.2
_PEAK_OVER_PGA = (0.5, 12.0)
_PGV_OVER_PEAK_PSV = (0.1, 3.0)  # PSV is the pseudo-spectral velocity; real ones are 0.4 to 1.1
_WIDEST_GAP = 2.6  # the ratio of two periods between which a straight line will do


def leave_out_implausible(
    rows: dict[str, np.ndarray], measures: Sequence[str], job_measures: Collection[str], gmm_names: Sequence[str]
) -> list[CodedWarning]:
    """Set to NaN each measure of each GMM that fails. The job's own PGA and SA stay, since they are its hazard.

    Parameters
    ----------
    rows
        `gmm`, `mean_rate`, and `ln_median` and `sigma` as (rows, measures), in g and cm/s. The last two are changed.
    measures
        The names of their columns, with SA in order of period.
    job_measures
        Those that the job itself has.
    gmm_names
        The name of each value of `gmm`.

    Returns
    -------
    list of CodedWarning
        What was left out, and what is implausible and was kept.
    """
    warnings = []
    failed: dict[tuple[str, bool], list[str]] = defaultdict(list)  # GMMs, by their failed measures and whether kept
    for number, gmm in enumerate(gmm_names):
        own = np.flatnonzero(rows["gmm"] == number)
        ln_median, sigma = rows["ln_median"][own], rows["sigma"][own]
        given = np.isfinite(ln_median + sigma).all(axis=0)
        # The spectrum that is judged is a mean over the ruptures, in which those that make the hazard count most.
        strength = ln_median[:, given].mean(axis=1, dtype=float) if given.any() else np.zeros(len(own))
        weights = rows["mean_rate"][own] * np.exp(2 * (strength - strength.max()))
        spectrum = {
            measures[k]: (np.average(ln_median[:, k], weights=weights), np.average(sigma[:, k], weights=weights))
            for k in np.flatnonzero(given).tolist()
        }
        implausible = _out_of_line(spectrum, job_measures)
        kept = [name for name in implausible if name in job_measures]
        dropped = [name for name in implausible if name not in job_measures]
        for names, is_kept in ((kept, True), (dropped, False)):
            if names:
                failed[_listed(names), is_kept].append(gmm)
        if _is_pgv_implausible({name: value for name, value in spectrum.items() if name not in dropped}):
            dropped.append("PGV_raw")
            failed["PGV", False].append(gmm)
        blank = np.ix_(own, ~given | np.isin(measures, dropped))
        rows["ln_median"][blank] = rows["sigma"][blank] = np.nan

    for (names_text, is_kept), gmms in failed.items():
        subject = f"{names_text} of {_listed(gmms)}"
        if names_text == "PGV":
            text = (
                f"{subject} is left out, and the waveforms are not held to it. It is several times too large or too "
                "small for the GMM's own spectrum, so OpenQuake probably gives it in another unit than cm/s."
            )
            warnings.append(CodedWarning("implausible-gmm", text, 1.1))
        elif is_kept:
            text = (
                f"{subject} is far out of line with the GMM's other periods. It is kept, since the job has it. Check "
                "that the GMM was made for that period."
            )
            warnings.append(CodedWarning("implausible-gmm", text, 1.5))
        else:
            text = (
                f"{subject} is left out, and the waveforms are not held to it. The job does not have it, and the GMM's "
                "value there is far out of line with its other periods."
            )
            warnings.append(CodedWarning("implausible-gmm", text, 1.02))
    return warnings


def _out_of_line(spectrum: dict[str, tuple[float, float]], job_measures: Collection[str]) -> list[str]:
    """The SA that do not continue the longest smooth stretch of the spectrum, and a PGA that does not fit them."""
    periods = _periods(spectrum)
    names = list(periods)
    if not names:
        return []

    def is_smooth(one: str, other: str) -> bool:
        shorter, longer = sorted((one, other), key=periods.__getitem__)
        span, step = np.log(periods[longer] / periods[shorter]), spectrum[longer][0] - spectrum[shorter][0]
        rise = _STEEPEST_LONG_RISE if periods[shorter] >= _LONG_PERIOD_S else _STEEPEST_RISE
        is_copied = abs(step) < 1e-6 and periods[shorter] >= _FLAT_UP_TO_S and span > 0.01
        low, high = sorted((spectrum[shorter][1], spectrum[longer][1]))
        return bool(
            _STEEPEST_FALL * span - _ROUGHNESS <= step <= rise * span + _ROUGHNESS
            and not is_copied
            and high <= _LARGEST_SIGMA_RATIO * np.exp(0.2 * span) * low
        )

    stretch = np.cumsum([0, *(not is_smooth(*pair) for pair in pairwise(names))])
    start = int(np.argmax(stretch == np.bincount(stretch).argmax()))
    failed = []
    for outwards in (names[start + 1 :], names[:start][::-1]):
        last = names[start]
        for name in outwards:
            if is_smooth(last, name):
                last = name
            else:
                failed.append(name)
    # Where a GMM's own periods end, filler begins. Beyond that, only a period of the job vouches for it.
    vouched_to = max([_LONG_PERIOD_S, periods[names[start]], *(periods.get(name, 0) for name in job_measures)])
    end = min((periods[name] for name in failed if periods[name] > vouched_to), default=np.inf)
    failed += [name for name in names if periods[name] > end]

    sound = [name for name in names if name not in failed]
    if "PGA" in spectrum and periods[sound[0]] <= 0.3:
        peak_over_pga = np.exp(max(spectrum[name][0] for name in sound) - spectrum["PGA"][0])
        if not _PEAK_OVER_PGA[0] <= peak_over_pga <= _PEAK_OVER_PGA[1]:
            is_pga_trusted = "PGA" in job_measures and not any(name in job_measures for name in names)
            failed += sound if is_pga_trusted else ["PGA"]
    return [name for name in spectrum if name in failed]


def _is_pgv_implausible(spectrum: dict[str, tuple[float, float]]) -> bool:
    if "PGV_raw" not in spectrum or len(spectrum) == 1:
        return False
    periods = _periods(spectrum)
    # With no SA, the PGA is taken as a plateau that reaches to 1 s.
    psv = [G * np.exp(spectrum[name][0]) * period / (2 * np.pi) for name, period in (periods or {"PGA": 1.0}).items()]
    short_of_peak = max(1.0, 1.0 / max(periods.values(), default=1.0))  # PSV peaks at about 1 s, or later
    ratio = np.exp(spectrum["PGV_raw"][0]) / max(psv)
    return not _PGV_OVER_PEAK_PSV[0] <= ratio <= _PGV_OVER_PEAK_PSV[1] * short_of_peak


def gap_warnings(measures: Sequence[str]) -> list[CodedWarning]:
    """Warn where the spectrum is a straight line between periods that lie far apart.

    Parameters
    ----------
    measures
        Those that every GMM of the table gives, with SA in order of period.
    """
    periods = _periods(measures).values()
    gaps = [f"{low:g} to {high:g} s" for low, high in pairwise(periods) if high > _WIDEST_GAP * low and high > 0.1]
    if not gaps:
        return []
    text = (
        f"Not all the GMMs give a period from {' or from '.join(gaps)}, so the spectrum is taken as straight there, "
        "which can halve it near its peak. Use GMMs that cover those periods."
    )
    return [CodedWarning("sparse-spectrum", text, 1.5)]


def _periods(measures: Collection[str]) -> dict[str, float]:
    periods = {name: parse_measure(name).sa_period for name in measures}
    return {name: period for name, period in periods.items() if period}


def _listed(names: Sequence[str]) -> str:
    return some(dict.fromkeys(names), 4)
