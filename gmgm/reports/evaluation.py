"""The page of `gmgm evaluate`."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gmgm.experiments.evaluation.comparison import FOURIER_EDGES_HZ, RECORDS, Comparison
from gmgm.experiments.evaluation.evaluator import HEADLINE, ON_THE_CARD, Evaluation
from gmgm.experiments.evaluation.replay import REPLAY_LIMIT
from gmgm.experiments.evaluation.twins import EFFECTS
from gmgm.experiments.scoring.engineering import MEASURES, PERIODS, SPECTRUM
from gmgm.gmm import GMMS
from gmgm.motions.filters import integrate
from gmgm.motions.measures import TWELVE_INDICES, parse_measure
from gmgm.reports.page import LABELS, plain_log, style, write_page
from gmgm.reports.samples import waveform_figure
from gmgm.reports.twins import twin_ratios


def write_evaluation(comparison: Comparison, path: Path) -> None:
    """Write the page of a `comparison` to the file `path`."""
    paired = {name: each for name, each in comparison.evaluations.items() if each.entrant.paired}
    scores = {name: evaluation.scores() for name, evaluation in paired.items()}
    with style():
        write_page(
            path,
            "evaluation.html",
            c=comparison,
            measures=[name for name in ON_THE_CARD if any(name in each["residuals"] for each in scores.values())],
            paired=paired,
            scores=scores,
            replay_limit=REPLAY_LIMIT,
            ranking=comparison.ranking.table.astype({"rank": float}).to_dict("records"),
            effects=EFFECTS,
            twins=_twin_rows(comparison),
            twin_figures={name: twin_ratios(each) for name, each in comparison.twins.items() if len(each.records)},
            median=np.median,
            waveforms=waveform_figure(comparison.examples, comparison.example_scenarios),
            histograms=_histograms(comparison),
            fourier=_fourier(comparison),
            coverage=_coverage(comparison),
            drift=_drift(comparison),
            residuals=_against_records(comparison, paired) if paired else None,
            spectra=_spectra(comparison, paired) if paired else None,
            gmms={
                name: _against_gmms(comparison, evaluation)
                for name, evaluation in paired.items()
                if not evaluation.entrant.baseline
            },
        )


def _twin_rows(comparison: Comparison) -> list[dict[str, Any]]:
    """A row for each model and group of records, with the figures of each effect."""
    if comparison.twin_table.empty:
        return []
    keys = ["model", "group", "records", "earthquakes"]
    return [
        dict(zip(keys, key, strict=True)) | rows.set_index("effect").to_dict("index")
        for key, rows in comparison.twin_table.groupby(keys, sort=False)
    ]


def _colour(comparison: Comparison, name: str) -> str:
    return "black" if name == RECORDS else f"C{list(comparison.evaluations).index(name)}"


def _grid(rows: int, columns: int, height: float, **shared: Any) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(11, height))
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def _legend(figure: Figure, axis: Any) -> Figure:
    figure.legend(*axis.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def _histograms(comparison: Comparison) -> Figure:
    figure, axes = _grid(3, 4, 6.5)
    for column, (axis, (index, logged)) in enumerate(zip(axes.flat, TWELVE_INDICES.items(), strict=True)):
        low, high = np.nanpercentile(comparison.horizontals[RECORDS].indices[:, column], [0.2, 99.8])
        # JMA intensity comes in steps of 0.1, which bins must not split unevenly.
        edges = np.arange(low - 0.25, high + 0.4, 0.2) if index == "JMA" else np.linspace(low, high + 1e-9, 28)
        for name, sample in comparison.horizontals.items():
            share = np.histogram(sample.indices[:, column], edges)[0] / len(sample.indices)
            axis.stairs(share, edges, label=name, color=_colour(comparison, name), fill=name == RECORDS,
                        alpha=0.25 if name == RECORDS else 1)  # fmt: skip
        axis.set_xlabel(f"{'log10 ' if logged else ''}{index} ({parse_measure(index).unit})")
    figure.supylabel("Share of traces", fontsize=9)
    return _legend(figure, axes[0, 0])


def _fourier(comparison: Comparison) -> Figure:
    figure, axes = _grid(1, 3, 3.6, sharey=True)
    mw, frequency = comparison.records["mw"].to_numpy(), np.sqrt(FOURIER_EDGES_HZ[1:] * FOURIER_EDGES_HZ[:-1])
    for axis, rows in zip(axes[0], np.array_split(np.argsort(mw), 3), strict=True):
        for name, sample in comparison.horizontals.items():
            with np.errstate(invalid="ignore"):
                mean, sd = sample.fourier[rows].mean(axis=0), sample.fourier[rows].std(axis=0)
            axis.loglog(frequency, np.exp(mean), color=_colour(comparison, name), label=name)
            axis.loglog(frequency, np.exp([mean - sd, mean + sd]).T, color=_colour(comparison, name), ls=":")
        axis.set(title=f"Mw {mw[rows].min():.1f} to {mw[rows].max():.1f}", xlabel="Frequency (Hz)")
        plain_log(axis)
    axes[0, 0].set_ylabel("Fourier amplitude (cm/s)")
    return _legend(figure, axes[0, 0])


def _coverage(comparison: Comparison) -> Figure:
    figure, axes = _grid(1, 2, 3.6, sharey=True)
    for axis, label in zip(axes[0], ("rrup", "vs30"), strict=True):
        for split, rows in comparison.data.table.drop_duplicates("record").groupby("split"):
            colour = {"train": "0.6", "validation": "C8", "test": "C3"}[str(split)]
            axis.semilogx(rows[label].clip(lower=0.1), rows["mw"], ".", ms=3, color=colour, label=split)
        for name, evaluation in comparison.evaluations.items():
            limits = evaluation.entrant.valid_range
            if limits is None or evaluation.entrant.baseline:
                continue
            x, y = np.maximum(getattr(limits, label), 0.1)[[0, 1, 1, 0, 0]], np.array(limits.mw)[[0, 0, 1, 1, 0]]
            axis.plot(x, y, color=_colour(comparison, name), lw=1, label=f"range of {name}")
        axis.set(xlabel=LABELS[label], ylabel="Mw")
        plain_log(axis)
    return _legend(figure, axes[0, 0])


def _binned(axes: np.ndarray, records: pd.DataFrame, values: np.ndarray, bars: bool, **line: Any) -> None:
    """The median of a value for each record, with the 16th and 84th percentiles, in equal bins of each label."""
    for axis, label in zip(axes, LABELS, strict=True):
        x, known = records[label].to_numpy(), np.flatnonzero(np.isfinite(values))
        if not len(known):
            return
        bins = np.array_split(known[np.argsort(x[known])], min(7, len(known)))
        low, middle, high = np.transpose([np.percentile(values[rows], [16, 50, 84]) for rows in bins])
        centres = [np.median(x[rows]) for rows in bins]
        axis.errorbar(centres, middle, [middle - low, high - middle] if bars else None, marker=".", lw=1, **line)
        axis.axhline(0, color="black", lw=0.5)


def _label_residuals(figure: Figure, axes: np.ndarray, names: list[str]) -> Figure:
    for axis, name in zip(axes[:, 0], names, strict=True):
        axis.set_ylabel(name)
    for axis, label in zip(axes[-1], LABELS.values(), strict=True):
        axis.set_xlabel(label)
    return _legend(figure, axes[0, 0])


def _against_records(comparison: Comparison, paired: dict[str, Evaluation]) -> Figure:
    figure, axes = _grid(len(HEADLINE), 3, 9, sharex="col", sharey=True)
    for name, evaluation in paired.items():
        for row, measure in zip(axes, HEADLINE, strict=True):
            values = evaluation.residuals[measure].to_numpy()
            _binned(row, evaluation.records, values, True, color=_colour(comparison, name), label=name, capsize=3)
    return _label_residuals(figure, axes, HEADLINE)


def _against_gmms(comparison: Comparison, evaluation: Evaluation) -> Figure:
    names = ["PGV", "SA(0.2)", "SA(1.0)"]
    figure, axes = _grid(len(names), 3, 5.5, sharex="col", sharey=True)
    for number, (gmm, medians) in enumerate(comparison.gmm_medians.items()):
        for measure in medians:
            like = "PGV_raw" if measure == "PGV" and "PGV_raw" in GMMS[gmm].velocities else measure
            values = evaluation.ln_draws[..., MEASURES.index(like)].mean(axis=0) - medians[measure].to_numpy()
            label = f"{gmm} ({GMMS[gmm].component})"
            _binned(axes[names.index(measure)], evaluation.records, values, False, color=f"C{number + 4}", label=label)
    return _label_residuals(figure, axes, names)


def _spectra(comparison: Comparison, paired: dict[str, Evaluation]) -> Figure:
    figure, axes = _grid(2, 2, 6.5, sharex=True)
    first = max(paired.values(), key=lambda evaluation: len(evaluation.ln_draws) > 1)
    sets = {RECORDS: (first.record_scatter, first.residuals)}
    sets |= {name: (evaluation.model_scatter, evaluation.deviations) for name, evaluation in paired.items()}
    axes[0, 0].axhline(0, color="black", lw=0.5)
    for name, (scatter, residuals) in sets.items():
        correlation, line = residuals[SPECTRUM].corr(), {"marker": ".", "color": _colour(comparison, name)}
        if name in paired:
            axes[0, 0].semilogx(PERIODS, paired[name].residuals[SPECTRUM].mean(), **line)
        curves = scatter[SPECTRUM], correlation["SA(0.2)"], correlation["SA(2.0)"]
        for axis, curve in zip(axes.flat[1:], curves, strict=True):
            axis.semilogx(PERIODS, curve, label=name, **line)
            axis.update_datalim([(1, 0), (1, 1)])
    titles = "Mean of ln(record / model)", "Standard deviation of ln SA", "Correlation with SA(0.2)", "With SA(2.0)"
    for axis, title in zip(axes.flat, titles, strict=True):
        axis.set(title=title)
        plain_log(axis)
    figure.supxlabel("Period (s)", fontsize=9)
    return _legend(figure, axes[0, 1])


def _drift(comparison: Comparison) -> Figure:
    figure, axes = _grid(2, len(comparison.examples), 3.6, sharex=True)
    for column, (name, motions) in zip(axes.T, comparison.examples.items(), strict=True):
        velocity = integrate(motions.acceleration[2, 0], motions.dt)
        for axis, values in zip(column, (velocity, integrate(velocity, motions.dt)), strict=True):
            axis.plot(np.arange(len(values)) * motions.dt, values, lw=0.6, color=_colour(comparison, name))
        column[0].set_title(name, fontsize=9)
        column[1].set_xlabel("Time (s)")
    axes[0, 0].set_ylabel("Velocity (cm/s)")
    axes[1, 0].set_ylabel("Displacement (cm)")
    return figure
