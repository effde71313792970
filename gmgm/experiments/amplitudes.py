"""A triaxial run's flatfile, and the records that it learns from beside it."""

import copy
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch

from gmgm import progress
from gmgm.amplitudes.adapting import adapt
from gmgm.amplitudes.observations import earthquakes_in, without_earthquakes_of
from gmgm.amplitudes.traits import NAMES, PERIODS
from gmgm.datasets import Flatfile, Prepared
from gmgm.datasets.flatfile import read_flatfiles
from gmgm.errors import InputError, option
from gmgm.experiments.adaptation import OwnRecords
from gmgm.experiments.adaptation import summary as adaptation_summary
from gmgm.experiments.config import Config
from gmgm.experiments.parents import Start
from gmgm.files.rows import take
from gmgm.gmm.nga_west2 import ASK14, BSSA14, CB14, CY14
from gmgm.models import calibration
from gmgm.models.card import Card
from gmgm.models.model import Model
from gmgm.models.triaxial.calibrated_generator import CalibratedGenerator
from gmgm.models.triaxial.gan import TriaxialGan
from gmgm.models.triaxial.generator import TriaxialGenerator
from gmgm.models.triaxial.learning import Recordings
from gmgm.registry.runs import Run

_TAG = "gmgm.flatfile"
_CALIBRATING_PER_ITERATION, _FEWEST_CALIBRATING, _MOST_CALIBRATING = 2, 350, 2100  # motions in a round
_FEWEST_ITERATIONS = 100
_SCENARIOS = np.array([(mw, rrup, 400.0) for mw in (5.5, 6.5, 7.5) for rrup in (5.0, 30.0, 100.0)])  # of the spreads


def describe(paths: str | Sequence[str]) -> dict[str, Any]:
    """What a run keeps of its flatfile, or of several that are read as one. They are read to see that they can be."""
    files = [str(Path(path).resolve()) for path in _listed(paths)]
    flatfile = read_flatfiles(files)
    return {"name": flatfile.name, "checksum": flatfile.checksum, "file": files[0], "other_files": files[1:]}


def remember(run: Run, described: dict[str, Any]) -> None:
    run.set_tag(_TAG, described)
    run.log_dataset(described["name"], described["checksum"], "amplitudes", Path(described["file"]))


def flatfile_of(run: Run, paths: str | Sequence[str] | None) -> Flatfile | None:
    """The flatfile that a run began with, from `paths` or from where it was."""
    files = _listed(paths)
    kept = run.json_tag(_TAG)
    if not kept:
        if files:
            raise InputError(f"Run {run.id} began without a flatfile. Leave {files[0]} out, or start a new run.")
        return None
    if not files:
        files = [kept["file"], *kept.get("other_files", [])]
        for file in files:
            if not Path(file).is_file():
                raise InputError(
                    f"The run's flatfile is no longer at {file}. Say where it is with {option('flatfile')}."
                )
    flatfile = read_flatfiles(files)
    if flatfile.checksum != kept["checksum"]:
        raise InputError(
            f"{' + '.join(files)} has the checksum {flatfile.checksum[:12]}, but run {run.id} began with "
            f"{kept['checksum'][:12]}. Give that file with {option('flatfile')}, or start a new run."
        )
    return flatfile


def _listed(paths: str | Sequence[str] | None) -> list[str]:
    return [paths] if isinstance(paths, str) else list(paths or [])


def teach(
    gan: TriaxialGan,
    data: Prepared,
    flatfile: Flatfile | None,
    card: Card,
    own_region: bool = False,
    parent: Start | None = None,
) -> Card:
    """Give a GAN its records, and return the card with what its regression says of itself.

    The regression is fitted to the records and the flatfile. Without a flatfile, that of a `parent` takes its place.
    The records' `own_region` then moves either of these, as `gmgm adapt` would.
    """
    recordings = _recordings(data, flatfile)
    progress.note(f"Fitting the amplitudes and the envelopes of {len(recordings.records):,} records.")
    learnt, generator = gan.learn_from_motions(recordings), gan.generator
    summary, unexplained = learnt.summary, 1.0
    if flatfile is not None:
        summary["flatfile"] = {"name": flatfile.name, "checksum": flatfile.checksum}
    if coverage := summary.get("coverage"):
        summary["spread"] = _spreads(generator, coverage["members"], coverage["measures"])
    if inherits := parent is not None and flatfile is None and not parent.card.adaptation.get("station"):
        assert parent is not None
        generator.take_regression(parent.weights)
        summary, unexplained = parent.card.amplitudes, parent.card.adaptation.get("unexplained", 1.0)
        kept = {name: getattr(parent.card, name) for name in ("valid_range", "network_ranges", "adaptation")}
        card = card.model_copy(update=kept | {"tectonics": card.tectonics or parent.card.tectonics})
    known = parent is not None and data.checksum in (
        parent.card.data.checksum,
        parent.card.adaptation.get("data", {}).get("checksum"),
    )
    if own_region and (flatfile is not None or (inherits and not known)):
        own = OwnRecords(recordings.records, learnt.observed, data.name, data.checksum).take(learnt.own.numpy())
        update = adapt(generator.regression, own.sample(), None, unexplained)
        generator.regression = update.regression
        card = card.model_copy(update={"adaptation": adaptation_summary(own, update, None)})
    gan.result.regression = copy.deepcopy(generator.regression)
    notes = []
    if (longest := summary["longest_fitted_period_s"]) < PERIODS[-1]:
        notes.append(f"Too few records reach beyond {longest:g} s, so spectral displacement is constant from there.")
    if (components := gan.generator.components) < 3:
        notes.append(f"Too few records have a {'vertical' if components == 2 else 'second horizontal'} to learn one.")
    found = {"components": components, "amplitudes": summary, "weaknesses": (*card.weaknesses, *notes)}
    return card.model_copy(update=found)


def calibrate(model: Model, config: Config, iteration: int) -> None:
    """Fit the offsets of a checkpoint's generator, in place, if it is of the kind that has them.

    The last checkpoint takes about a minute. The others take a fixed share of the training's time, and a trial of a few
    iterations is not calibrated.
    """
    if not isinstance(model._generator, CalibratedGenerator) or iteration < _FEWEST_ITERATIONS:
        return
    motions = min(_CALIBRATING_PER_ITERATION * config.checkpoints.every, _MOST_CALIBRATING)
    if iteration == config.training.iterations:
        motions = _MOST_CALIBRATING
    if motions >= _FEWEST_CALIBRATING:
        calibration.calibrate(model._generator, model.card, motions, config.seed)


def _recordings(data: Prepared, flatfile: Flatfile | None) -> Recordings:
    """The training records, and the flatfile less the validation and test earthquakes."""
    training = (data.records["split"] == "train").to_numpy()
    table = None
    if flatfile is not None:
        held_out = set(data.records["event"][~training].astype(str))
        if unfound := sorted(held_out - earthquakes_in(flatfile.table, data.records).keys()):
            progress.note(
                f"{len(unfound)} of the {len(held_out)} validation and test earthquakes, such as {unfound[0]}, are not "
                f"in {flatfile.name} by name or by scenario. If it does hold them, give them the dataset's ids, or "
                "their scores will flatter the model."
            )
        table = without_earthquakes_of(flatfile.table, data.records[~training])
    return Recordings(
        take(data.motions, np.flatnonzero(training)), data.records[training].reset_index(drop=True), table
    )


def _spreads(generator: TriaxialGenerator, members: int, measures: list[str]) -> dict[str, dict[str, float]]:
    """The standard deviation of ln median among the members, and among the NGA-West2 models."""
    scenarios, columns = torch.tensor(_SCENARIOS).float(), [NAMES.index(name) for name in measures]
    medians = {
        "members": [each.regression.median(scenarios)[:, columns].numpy() for each in generator.ensemble(members)],
        "nga_west2": [gmm("global").predict(measures, *_SCENARIOS.T)[0] for gmm in (ASK14, BSSA14, CB14, CY14)],
    }
    spreads = {name: np.std(values, axis=0, ddof=1, dtype=float).mean(axis=0) for name, values in medians.items()}
    return {name: dict(zip(measures, values.round(3).tolist(), strict=True)) for name, values in spreads.items()}
