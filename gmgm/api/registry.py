"""`gmgm.Registry`: the registered models, from Python."""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from gmgm.errors import InputError, option
from gmgm.models.card_text import card_text
from gmgm.registry import location, models

if TYPE_CHECKING:
    from gmgm.api.training import TrainingRun

_COLUMNS = ["model", "name", "version", "aliases", "kind", "dataset", "checksum", "run"]


class Registry:
    """The models of the MLflow store that `MLFLOW_TRACKING_URI` names, or else of `mlruns/` in the working folder.

    A method that takes a `model` takes whatever `load_model` does. A version is returned as "name/3".
    """

    def __repr__(self) -> str:
        return f"<gmgm.Registry at {location.shown_uri()}>"

    @property
    def uri(self) -> str:
        """The store's address, for `mlflow.set_tracking_uri`."""
        return location.tracking_uri()

    def list(self) -> pd.DataFrame:
        """A row for each version of each registered or shipped model.

        The columns are model (as "name/3"), name, version, aliases (a list), kind, dataset, checksum, and the id of the
        MLflow run that holds its files.
        """
        rows = []
        for each in models.all_versions():
            tags = [each.tags.get(f"gmgm.{key}", "") for key in ("title", "dataset", "checksum")]
            rows.append([f"{each.name}/{each.version}", each.name, int(each.version), each.aliases, *tags, each.run_id])
        return pd.DataFrame(rows, columns=_COLUMNS)

    def describe(self, model: str | Path) -> str:
        """A model's card, and the hazard runs that used it, as Markdown.

        Parameters
        ----------
        model
            The model to describe.
        """
        found = models.resolve(model)
        text = f"{found}\n\n{card_text(found.card)}"
        if found.name is None or found.version is None:
            return text
        from gmgm.registry.usage import hazard_runs_using

        used = hazard_runs_using(found.name, found.version)
        lines = [f"- {time:%Y-%m-%d %H:%M} UTC, run {run}: {folder}" for run, time, folder in used]
        return f"{text}\n## Hazard runs that used it\n\n" + ("\n".join(lines) or "None in this store.")

    def alias(self, model: str, alias: str) -> str:
        """Point an alias at a version, and return the version.

        Parameters
        ----------
        model
            A registered version.
        alias
            Its new alias. If another version of that name has it, the alias moves.
        """
        return str(models.set_alias(model, alias))

    def register(
        self, run: "str | TrainingRun", name: str, *, iteration: int | None = None, alias: str | None = None
    ) -> str:
        """Register a checkpoint of your own choice, unscored, and return its version. `select` chooses and scores.

        Parameters
        ----------
        run
            What `train` returned, or a run's id or name, or "latest".
        name
            The model of which it becomes a version.
        iteration
            The checkpoint; by default the last.
        alias
            An alias for the version.
        """
        from gmgm.experiments.checkpoints import CheckpointStore
        from gmgm.registry import runs

        return str(CheckpointStore(runs.find_training_run(str(run))).register(iteration, name, alias))

    def export(self, model: str | Path, out: str | Path, *, overwrite: bool = False) -> str:
        """Copy a model into a folder that stands alone, and return the version that was copied.

        Parameters
        ----------
        model
            The model to copy.
        out
            The folder. gmgm and MLflow can both load it.
        overwrite
            Replace a model that is already there. Other files in the folder stay.
        """
        return str(models.export_model(model, Path(out).expanduser(), overwrite))

    def import_model(
        self,
        path: str | Path,
        name: str | None = None,
        *,
        alias: str | None = None,
        gan: str | None = None,
        labels: str | Path | None = None,
        order: str | None = None,
    ) -> str:
        """Register an exported model, or a generator's checkpoint from the code of the paper's authors.

        Parameters
        ----------
        path
            The model's folder, or the checkpoint's `.pth` file.
        name
            The model of which it becomes a version; by default the name of the folder or the file.
        alias
            An alias for the version.
        gan
            A checkpoint's kind: "s-gmgm", "cs-gmgm" or "cw-gmgm".
        labels
            The CSV file that a checkpoint was trained on, which gives the scale of its labels.
        order
            The order of a checkpoint's labels. By default it is "mw,rrup,pga,vs30" for the S-GMGM, and otherwise
            "mw,rrup,vs30,pga".

        Returns
        -------
        str
            The version. A model that is already registered under the name keeps its number.
        """
        path = Path(path).expanduser()
        if not path.is_file() and path.suffix.lower() not in (".pth", ".pt"):
            if (gan, labels, order) != (None, None, None):
                given = f"{option('gan')}, {option('labels')} and {option('order')}"
                raise InputError(f"{given} are for a checkpoint, and {path} is no file. Remove them.")
            return str(models.register(path, name or path.resolve().name, alias))
        if labels is None:
            raise InputError(
                f"{path} is not the folder of an exported model. If it is a checkpoint, give its training table with "
                f"{option('labels')}: it holds no scaling of its own."
            )
        name = name or path.stem
        models.check_names(name, alias)

        from gmgm.models.model import save_model
        from gmgm.models.paper.importing import import_generator

        with tempfile.TemporaryDirectory(prefix="gmgm-") as scratch:
            save_model(import_generator(path, Path(labels), gan, order), Path(scratch))
            return str(models.register(Path(scratch), name, alias))
