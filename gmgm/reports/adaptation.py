"""The page of `gmgm adapt`."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from gmgm.amplitudes.traits import AMPLITUDES, NAMES, PERIODS, SPECTRUM
from gmgm.experiments.adaptation import TERMS, Adapted
from gmgm.reports.page import LABELS, plain_log, style, write_page

_TITLES = {
    "constant": "Region: constant",
    "spreading": "Region: per ln of distance",
    "attenuation": "Region: per 100 km",
    "site": "Region: per ln of Vs30",
    "station": "Station",
}
_SPECTRUM = [k for k in AMPLITUDES if k >= SPECTRUM.start]
_PERIODS = [PERIODS[k - SPECTRUM.start] for k in _SPECTRUM]
_Z_95 = 1.645
NAME_TO_COME = "(name-of-the-new-version)"  # stands in a page until its model is registered
_OPENING = b"<p>The amplitudes of <code>"  # of every release's page


def is_adaptation_page(path: Path) -> bool:
    """Whether a file is a page that `write_adaptation` wrote."""
    with path.open("rb") as stream:
        return _OPENING in stream.read(1_000_000)


def write_adaptation(adapted: Adapted, name: str, path: Path) -> None:
    """Write the page of an adapted model, which is called `name`, to the file `path`."""
    card = adapted.model.card
    with style():
        figures = {"terms": _terms(adapted), "periods": _by_period(adapted), "scenarios": _by_scenario(adapted)}
        warnings = [*adapted.records.warnings, *card.run_warnings(name)]
        write_page(
            path, "adaptation.html", name=name, parent=card.lineage[-1], a=card.adaptation, warnings=warnings, **figures
        )


def _terms(adapted: Adapted) -> Figure:
    shown, update = list(adapted.model.card.adaptation["moved"]), adapted.update
    figure = Figure(figsize=(11, 3))
    axes = figure.subplots(1, len(shown), sharey=True)
    for axis, term in zip(axes, shown, strict=True):
        mean, sd, prior = (values[TERMS.index(term), _SPECTRUM] for values in (update.mean, update.sd, update.prior_sd))
        axis.fill_between(_PERIODS, -_Z_95 * prior, _Z_95 * prior, color="0.9", label="Before the records, 90%")
        axis.fill_between(_PERIODS, mean - _Z_95 * sd, mean + _Z_95 * sd, alpha=0.3, label="After them, 90%")
        axis.semilogx(_PERIODS, mean, ".-", label="Adapted model")
        axis.set(title=_TITLES[term], xlabel="Period (s)")
        plain_log(axis)
    axes[0].set_ylabel("Change of ln SA")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def _by_period(adapted: Adapted) -> Figure:
    figure, update = Figure(figsize=(11, 3)), adapted.update
    means, errors = figure.subplots(1, 2)
    sides = {"Parent": (update.before, update.sigma_before), "Adapted": (update.after, update.sigma_after)}
    for (label, (residuals, sigma)), colour in zip(sides.items(), ("0.4", "C0"), strict=True):
        values = np.ma.masked_invalid(residuals[adapted.judged][:, _SPECTRUM])
        means.semilogx(_PERIODS, values.mean(axis=0).filled(np.nan), ".-", color=colour, label=label)
        errors.semilogx(_PERIODS, (values**2).mean(axis=0).filled(np.nan) ** 0.5, ".-", color=colour)
        stated = sigma[adapted.judged][:, _SPECTRUM].mean(axis=0)
        errors.semilogx(_PERIODS, stated, ":", color=colour, label=f"{label}: stated sigma")
    means.axhline(0, color="black", lw=0.5)
    for axis, label in ((means, "Mean of ln(record / median)"), (errors, "Root mean square of it")):
        axis.set(xlabel="Period (s)", ylabel=label, xlim=(_PERIODS[0] / 1.1, _PERIODS[-1] * 1.1))
        axis.legend()
        plain_log(axis)
    errors.set_ylim(0)
    return figure


def _by_scenario(adapted: Adapted) -> Figure:
    update, table = adapted.update, adapted.records.table[adapted.judged]
    known = [k for k in AMPLITUDES if np.isfinite(update.before[adapted.judged, k]).any()]
    columns = [k for k in known if NAMES[k] in ("PGA", "SA(0.2)", "SA(1.0)", "SA(3.0)")] or known[:3]
    figure = Figure(figsize=(11, 0.8 + 1.7 * len(columns)))
    axes = figure.subplots(len(columns), 2, sharex="col", sharey=True, squeeze=False)
    for row, column in zip(axes, columns, strict=True):
        for axis, label in zip(row, ("rrup", "mw"), strict=True):
            axis.plot(
                table[label], update.before[adapted.judged, column], "o", ms=3, mfc="none", color="0.5", label="Parent"
            )
            axis.plot(table[label], update.after[adapted.judged, column], ".", ms=4, color="C0", label="Adapted")
            axis.axhline(0, color="black", lw=0.5)
        row[0].set_ylabel(NAMES[column])
    for axis, label in zip(axes[-1], ("rrup", "mw"), strict=True):
        axis.set_xlabel(LABELS[label])
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure
