"""Train a study's runs, and estimate the hazard of their versions. Whatever is done already is not done again."""

import hashlib
import shutil
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gmgm import progress
from gmgm.errors import GmgmError, InputError, option
from gmgm.experiments import training
from gmgm.experiments.checkpoints import CheckpointStore
from gmgm.experiments.halves import half_of
from gmgm.experiments.monitor import PlotSamples
from gmgm.hazard.sampling.workers import Map
from gmgm.models.gan import DivergedError
from gmgm.registry import runs, store
from gmgm.registry.models import checkpoint_reference
from gmgm.registry.runs import Run
from gmgm.studies.design import PlannedRun
from gmgm.studies.folder import SCRATCH, StudyFolder
from gmgm.studies.jobs import COLUMNS, REPEATS, StudyJob, design_levels

VERSION = ["architecture", "seed", "earthquakes", "iteration"]  # the columns that name one version


@dataclass(frozen=True)
class Study:
    """A study under way."""

    folder: StudyFolder
    planned: Sequence[PlannedRun]
    datasets: Sequence[Path]
    job: StudyJob

    def parent_run(self) -> Run:
        """The MLflow run under which the training runs are nested."""
        record = self.folder.record
        if "mlflow_run" not in record:
            record["mlflow_run"] = Run.start(runs.TRAINING, f"study {self.folder.path.resolve().name}").id
            self.folder.save()
        if not Run(record["mlflow_run"]).exists:
            raise InputError(
                f"The runs of the study in {self.folder.path} are not in {store.shown_uri()}. Run it from the folder "
                f"where it was begun, or begin anew with {option('overwrite')}."
            )
        return Run(record["mlflow_run"])

    def carry_out(self, workers: Map, plot: PlotSamples | None) -> None:
        """Take one architecture after another through training and hazard."""
        for _, group in groupby(enumerate(self.planned, start=1), lambda each: each[1].architecture):
            references = []
            for number, planned in group:
                progress.note(f"Run {number} of {len(self.planned)}: {planned.name}")
                entry = self.folder.record["runs"].setdefault(planned.name, {})
                if "scores" not in entry and "failure" not in entry:
                    self._train(planned, entry, plot)
                if "failure" not in entry:
                    references += [checkpoint_reference(entry["id"], iteration) for iteration in planned.iterations]
            # The branches of a job share their events, except those whose amplitudes a regression or a ground-motion
            # model sets. Those share theirs if each is alone in a job with the same seed.
            apart = self.job.follows_gmm or planned.config.model.preset == "triaxial"
            for together in [[each] for each in references] if apart else [references]:
                self._estimate(together, workers)

    def versions(self) -> pd.DataFrame:
        """A row for each version: `VERSION`, its `name`, its reference as a `model`, its `score`, and any `failure`."""
        rows = []
        for planned in self.planned:
            entry = self.folder.record["runs"][planned.name]
            for iteration in planned.iterations:
                values = planned.architecture, planned.config.seed, planned.earthquakes, iteration
                row = dict(zip(VERSION, values, strict=True))
                row["name"] = f"{planned.name}-at-{iteration}"
                row["model"] = checkpoint_reference(entry["id"], iteration)
                row["score"] = entry.get("scores", {}).get(str(iteration), np.nan)
                row["failure"] = entry.get("failure") or self.folder.record["hazard"][row["model"]].get("failure", "")
                rows.append(row)
        return pd.DataFrame(rows)

    def levels(self) -> pd.DataFrame:
        """A row for each design level of each version and repeat. Those of a version that failed are NaN."""
        versions = self.versions()
        tables = [
            pd.DataFrame(rows, columns=COLUMNS).assign(model=model, repeat=int(repeat))
            for model in versions.loc[versions["failure"] == "", "model"]
            for repeat, rows in self.folder.record["hazard"][model]["levels"].items()
        ]
        if not tables:
            raise GmgmError(f"No version of the study gave a hazard. The first failed so: {versions['failure'][0]}")
        found = pd.concat([table.astype({"level": float, "cov": float}) for table in tables])
        wanted = versions[[*VERSION, "model", "score"]].merge(pd.DataFrame({"repeat": REPEATS}), how="cross")
        wanted = wanted.merge(found[["site", "measure", "unit", "poe"]].drop_duplicates(), how="cross")
        return wanted.merge(found, how="left")

    def hazard_warnings(self) -> Counter[str]:
        """The warnings of the hazard runs, each with the number of versions that took part in those runs."""
        hazard = self.folder.record["hazard"]
        return Counter(each for model in self.versions()["model"] for each in hazard.get(model, {}).get("warnings", []))

    def _train(self, planned: PlannedRun, entry: dict[str, Any], plot: PlotSamples | None) -> None:
        data = training.load_data(planned.config, self.datasets)
        if planned.half is not None:
            data = half_of(data, planned.half)
        if "id" not in entry:
            run = training.start(planned.config, data, self.datasets, planned.name, self.parent_run(), planned.half)
            CheckpointStore(run).pin(planned.iterations)
            entry["id"] = run.id
            self.folder.save()
        try:
            training.fit(Run(entry["id"]), planned.config, data, plot)
        except DivergedError as error:
            entry["failure"] = str(error)
        except runs.StoppedError:
            raise runs.StoppedError("The study was told to stop. The same command goes on with it.") from None
        else:
            history = store.client().get_metric_history(entry["id"], "score/train")
            entry["scores"] = {str(each.step): each.value for each in history if np.isfinite(each.value)}
        self.folder.save()

    def _estimate(self, references: list[str], workers: Map) -> None:
        """The hazard of some versions, on the same events. It is done again if they were last run with others."""
        hazard, company = self.folder.record["hazard"], _company(references)
        for reference in references:
            if hazard.get(reference, {}).get("company") != company:
                hazard[reference] = {"company": company, "levels": {}}
        for repeat in REPEATS:
            sound = [reference for reference in references if "failure" not in hazard[reference]]
            if not all(str(repeat) in hazard[reference]["levels"] for reference in sound):
                self._estimate_once(sound, repeat, workers)
                self.folder.save()
                shutil.rmtree(self.folder.path / SCRATCH, ignore_errors=True)

    def _estimate_once(self, references: list[str], repeat: int, workers: Map) -> None:
        """If the versions fail together, each is run alone, so that one's failure does not cost the others."""
        hazard, scratch = self.folder.record["hazard"], self.folder.path / SCRATCH / f"{_company(references)}-{repeat}"
        progress.note(f"Hazard run {repeat} of {len(REPEATS)}, for {len(references)} of the versions")
        planned = self.job.plan(references, repeat)
        try:
            levels, found = design_levels(planned, references, scratch, workers)
        except GmgmError as error:  # such as a joint model that cannot reach the job's scenarios
            if len(references) > 1:
                for reference in references:
                    self._estimate_once([reference], repeat, workers)
            else:
                progress.note(f"{references[0]} gives no hazard. {error}")
                hazard[references[0]]["failure"] = str(error)
            return
        for reference in references:
            hazard[reference]["levels"][str(repeat)] = levels[reference]
            hazard[reference]["warnings"] = list(dict.fromkeys(found))


def _company(references: Sequence[str]) -> str:
    return hashlib.sha256(" ".join(references).encode()).hexdigest()[:12]
