"""Hold several entrants against the same records, and gather their `Comparison`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy import fft

from gmgm import progress
from gmgm.amplitudes.protocol import AmplitudeModel
from gmgm.datasets import SCENARIO, Prepared
from gmgm.datasets.preparation.batches import with_conditions
from gmgm.errors import GmgmError, InputError
from gmgm.experiments.cards import NOTABLE_LOSS, own_records
from gmgm.experiments.evaluation.baselines import NearestRecord, before_training
from gmgm.experiments.evaluation.comparison import FOURIER_EDGES_HZ, RECORDS, Comparison, Horizontals
from gmgm.experiments.evaluation.entrants import LONGEST, Entrant, Trained, UnderGmm
from gmgm.experiments.evaluation.evaluator import Evaluation, Evaluator, chosen_records, draws_for
from gmgm.experiments.evaluation.replay import SUSPECTS, Library
from gmgm.experiments.evaluation.twins import Twins, compare_twins, measured_records
from gmgm.experiments.scoring.indices import post_processed, twelve_indices
from gmgm.experiments.seen import seen_by
from gmgm.gmm import GMMS, get_gmm
from gmgm.models.model import Model, follows_scenarios
from gmgm.motions import Motions
from gmgm.motions.filters import integrate
from gmgm.motions.layout import DT, SAMPLES
from gmgm.motions.lengths import joined
from gmgm.motions.tectonics import CRUSTAL, INTERFACE, INTRASLAB, STABLE, SUBDUCTION, stated_settings

_LEAST_COVERED = 0.5  # of the records, by stored waveforms
_USUAL_GMM = {CRUSTAL: "CY14", STABLE: "AB06", INTERFACE: "Parker20", INTRASLAB: "Parker20"}
_DRAWS_UNDER_GMM = 2
_MOST_TWINS = 300  # in a group of records
_STRETCHED = 24  # suspects that are also tried at other speeds


def compare(
    entrants: Sequence[Entrant],
    prepare: Callable[[int], Prepared],
    split: str,
    seed: int,
    *,
    baselines: bool = False,
    amplitudes: str | AmplitudeModel | None = None,
    quick: bool = False,
) -> Comparison:
    """Evaluate each entrant against the same records, cut to its own length. Those that are shown are the longest.

    Parameters
    ----------
    entrants
        Each with a name of its own.
    prepare
        Gives the dataset with its records cut to a number of samples.
    split, seed, baselines, amplitudes, quick
        As for `gmgm.evaluate`.
    """
    prepare = cache(prepare)
    under_gmm = {} if quick else _under_gmm(entrants, amplitudes)
    shared = cache(partial(_records_for, entrants, prepare))
    lengths = sorted({entrant.samples for entrant in entrants})
    data = shared(lengths[-1])
    added, notes = _baselines(entrants, data, seed) if baselines else ([], [])
    names, draws = _common_records([*entrants, *added], chosen_records(data, split))
    names = names[np.all([names.isin(shared(samples).records["record"]) for samples in lengths], axis=0)]
    evaluators = {samples: Evaluator(shared(samples), split, seed, list(names)) for samples in lengths}
    evaluations = {each.name: evaluators[each.samples].evaluate(each, draws[each.name]) for each in [*entrants, *added]}
    return replace(
        _side_by_side(evaluators[lengths[-1]], evaluations),
        under_gmm={name: evaluators[each.samples].evaluate(each, _DRAWS_UNDER_GMM) for name, each in under_gmm.items()},
        twins={} if quick else _twins(entrants, prepare, lengths[-1], split, seed),
        notes=tuple(notes),
    )


def _side_by_side(evaluator: Evaluator, evaluations: dict[str, Evaluation]) -> Comparison:
    """With the examples and the spectra that the page shows, and the check for copies."""
    data, records, rng = evaluator.data, evaluator.records, np.random.default_rng(evaluator.seed)
    scenarios = records[SCENARIO].to_numpy()
    shown = np.lexsort(scenarios.T[::-1])[(np.array([0.1, 0.4, 0.7, 0.95]) * len(scenarios)).astype(int)]
    trained = (data.records["split"] == "train").to_numpy()
    suspected = records.iloc[rng.permutation(len(records))[: SUSPECTS // 2]]

    with progress.track("Comparing", len(evaluations) + 1) as advance:
        traces = np.concatenate([data.motions[rows, 0] for rows in np.array_split(evaluator.rows, 10)])
        horizontals = {RECORDS: _horizontals(post_processed(traces).acceleration[:, 0], twelve_indices(traces))}
        examples = {RECORDS: Motions(traces[shown, None], DT)}
        replay, repeats = {RECORDS: np.empty(0)}, {}
        if trained.any() and not trained.all():
            held_out = data.motions[rng.permutation(np.flatnonzero(~trained))[:SUSPECTS], :2, :SAMPLES]
            replay[RECORDS] = Library(data.motions, np.flatnonzero(trained)).correlations(held_out)
        library = Library(data.motions, np.arange(len(trained)))  # a copy of a test record is no better
        advance(1)
        for name, evaluation in evaluations.items():
            entrant = evaluation.entrant
            traces = joined([entrant.motions(part, 0, seed)[:, :1] for part, seed in evaluator.parts(0)])[:, 0]
            horizontals[name] = _horizontals(traces, twelve_indices(traces))
            examples[name] = Motions(traces[shown, None], DT)
            # Two motions for each scenario, so that a model that has only one is found out.
            draws = range(min(2, len(evaluation.ln_draws)))
            suspects = joined([entrant.motions(suspected, k, int(rng.integers(2**31)))[:, :2, :SAMPLES] for k in draws])
            replay[name] = library.correlations(suspects, stretched=_STRETCHED)
            repeats[name] = Library(suspects, np.arange(len(suspects))).correlations(suspects, but_itself=True)
            advance(1)
    medians = {}
    for name in (name for name, gmm in GMMS.items() if CRUSTAL in gmm.settings):
        known = [m for m in ("PGV", "SA(0.2)", "SA(1.0)") if get_gmm(name).refusal(m) is None]
        medians[name] = pd.DataFrame(get_gmm(name).predict(known, *scenarios.T)[0], columns=known)
    return Comparison(
        data, evaluator.split, records, evaluations, horizontals, examples, scenarios[shown], replay, repeats, medians
    )


def _baselines(entrants: Sequence[Entrant], data: Prepared, seed: int) -> tuple[list[Entrant], list[str]]:
    """The baselines, and a sentence on each that cannot be had."""
    components, samples = max(each.components for each in entrants), max(each.samples for each in entrants)
    found: list[Entrant] = [NearestRecord(data, components, samples)]
    notes = []
    for entrant in (each for each in entrants if isinstance(each, Trained)):
        untrained = before_training(entrant.name, entrant.model, seed)
        try:
            untrained.motions(data.records.iloc[:: max(len(data.records) // 8, 1)], 0, seed)
            found.append(untrained)
        except GmgmError:
            notes.append(
                f"{entrant.name} makes no motions for these scenarios before training, so lacks that baseline."
            )
    return found, notes


def _takes_amplitudes(model: Model) -> bool:
    return model.components > 1 and not model.conditions and follows_scenarios(model)


def _under_gmm(entrants: Sequence[Entrant], gmm: str | AmplitudeModel | None) -> dict[str, UnderGmm]:
    """Each model that can take a GMM's amplitudes, with those of `gmm` or of the usual one for its tectonic setting."""
    found = {}
    for entrant in entrants:
        if isinstance(entrant, Trained) and _takes_amplitudes(entrant.model):
            setting = entrant.model.card.tectonics or CRUSTAL
            matched = entrant.model.with_amplitudes(
                _USUAL_GMM[setting] if gmm is None else gmm, tectonics=setting if setting in SUBDUCTION else None
            )
            found[entrant.name] = UnderGmm(f"{entrant.name} under {matched.gmm.name}", entrant.model, matched)
    if gmm is not None and not found:
        raise InputError("None of these models can take a GMM's amplitudes. Leave the GMM out.")
    return found


def _twins(
    entrants: Sequence[Entrant], prepare: Callable[[int], Prepared], samples: int, split: str, seed: int
) -> dict[str, Twins]:
    """Of each model that can make a motion for a given spectrum, in every tectonic setting of the dataset."""
    models = {each.name: each.model for each in entrants if isinstance(each, Trained)}
    models |= {each.name: each.model for each in entrants if isinstance(each, UnderGmm)}
    models = {name: model for name, model in models.items() if _takes_amplitudes(model)}
    if not models:
        return {}
    data = prepare(samples)
    if (data.records["lost_share"] > NOTABLE_LOSS).any():
        data = prepare(LONGEST)
    records = measured_records(data, split, _MOST_TWINS)
    if records.empty:
        return {}
    return {
        name: compare_twins(model, records, seen_by(model.card, records, data.checksum), seed)
        for name, model in models.items()
    }


def _records_for(entrants: Sequence[Entrant], prepare: Callable[[int], Prepared], samples: int) -> Prepared:
    """The records that all entrants stand for. They are whole if a model of 82 s or more would cut many short."""
    data = prepare(samples)
    if samples >= SAMPLES and (data.records["lost_share"] > NOTABLE_LOSS).mean() > 0.1:
        data = prepare(LONGEST)
    for entrant in entrants:
        if isinstance(entrant, UnderGmm) and entrant.matched.gmm.tectonics in SUBDUCTION:
            settings, setting = stated_settings(data.records), entrant.matched.gmm.tectonics
            if (settings == setting).any():
                data = data.without(settings != setting, f"it is not of an {setting} earthquake")
        elif entrant.card and entrant.card.tectonics:
            data = own_records(data, entrant.card)
        data = with_conditions(data, entrant.card.training.get("conditions", ()) if entrant.card else ())
    return data


def _common_records(entrants: Sequence[Entrant], records: pd.DataFrame) -> tuple[pd.Series, dict[str, int]]:
    """The names of the records for which every entrant has motions, and how many each has for a record."""
    covered, draws = np.ones(len(records), bool), {}
    for entrant in entrants if len(records) else ():
        counts = entrant.draws(records, draws_for(len(records)))
        # As many as nearly every record has, so that one missing waveform does not cost a whole draw.
        draws[entrant.name] = int(np.quantile(counts[counts > 0], 0.05, method="lower")) if counts.any() else 1
        covered &= counts >= draws[entrant.name]
        if covered.mean() < _LEAST_COVERED:
            raise InputError(
                f"{entrant.name} has waveforms for the scenarios of {np.count_nonzero(counts)} of the {len(records)} "
                f"records, which leaves {covered.sum()} that every entrant has, and half are needed. Add "
                "--scenarios FILE, with the same --data and --split, for the list of scenarios to generate for."
            )
    return records["record"][covered], draws


def _horizontals(traces: np.ndarray, indices: np.ndarray) -> Horizontals:
    edges = np.searchsorted(fft.rfftfreq(traces.shape[1], DT), FOURIER_EDGES_HZ)
    energy = np.cumsum(abs(fft.rfft(traces) * DT) ** 2, axis=1, dtype=np.float64)
    with np.errstate(divide="ignore", invalid="ignore"):  # short traces leave the lowest bands empty
        fourier = 0.5 * np.log(np.diff(energy[:, edges - 1]) / np.diff(edges))
    velocity = integrate(traces, DT)
    drift = [abs(x[:, -1]) / abs(x).max(axis=1) for x in (velocity, integrate(velocity, DT))]
    return Horizontals(indices, fourier, np.column_stack(drift))
