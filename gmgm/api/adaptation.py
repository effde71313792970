"""`gmgm.adapt`: a model of the user's own region or station."""

import html
import re
import tempfile
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from gmgm import progress
from gmgm.datasets import read_flatfile
from gmgm.datasets.preparation.cache import prepare_once
from gmgm.errors import InputError, option
from gmgm.experiments import adaptation
from gmgm.experiments.adaptation import Adapted, OwnRecords
from gmgm.files.atomic import refuse_existing, refuse_unwritable, staged_file
from gmgm.files.text import some
from gmgm.models.model import save_model
from gmgm.motions.layout import SAMPLES
from gmgm.registry import models, runs, store
from gmgm.registry.location import cache_folder
from gmgm.reports.adaptation import NAME_TO_COME, is_adaptation_page, write_adaptation

_PAGE = "report.html"


@dataclass(frozen=True)
class AdaptationResult:
    """`model` names the new version, as "name/3", and `run` is MLflow's id of the run that holds its page.

    `helped` is None if the earthquakes are too few to tell. `terms` has the columns term, measure, mean and sd: the
    posterior of each term in ln units. `held_out` has the mean residual and the RMSE of each measure, before and after.
    `warnings` name the records and the columns that were left out, or that look wrong.
    """

    model: str
    verdict: str
    helped: bool | None
    terms: pd.DataFrame = field(repr=False)
    held_out: pd.DataFrame = field(repr=False)
    run: str
    warnings: tuple[str, ...] = field(default=(), repr=False)


def adapt(
    model: str | Path,
    *,
    data: str | Path | None = None,
    flatfile: str | Path | None = None,
    station: str | None = None,
    register: str,
    alias: str | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> AdaptationResult:
    """Update a model's amplitudes with your own records, and register the result as a new version.

    The region gains a constant, an attenuation and a site slope of its own. The network is not trained.

    Parameters
    ----------
    model
        A model of the triaxial preset, such as `cs-gmgm-3c@recommended`.
    data
        The folder of a labelled dataset. All of its records are used.
    flatfile
        In place of `data`, a table of RotD50 peaks and spectra, which may have only some of the periods.
    station
        The code of one station among the records. The model then holds that station's own amplification.
    register
        The name under which the new version is registered.
    alias
        An alias for the new version.
    out
        A folder for report.html, the page that says what moved. MLflow keeps a copy in any case.
    overwrite
        Replace an earlier page there.
    """
    source = data or flatfile
    if source is None or (data is not None and flatfile is not None):
        raise InputError(f"Give the records with either {option('data')} or {option('flatfile')}.")
    models.check_names(register, alias)
    copy = None if out is None else Path(out).expanduser() / _PAGE
    if copy is not None:
        refuse_unwritable(copy)
        if copy.exists() and not is_adaptation_page(copy):
            raise InputError(f"{copy} is not a page of `gmgm adapt`, so it is never replaced. Choose another folder.")
        refuse_existing(copy, overwrite)
    store.client()
    parent, source = models.load_model(model, device="cpu"), Path(source).expanduser()
    adaptation.generator_of(parent)
    if data is None:
        records = OwnRecords.of_flatfile(read_flatfile(source))
    else:
        records = OwnRecords.of_dataset(prepare_once(cache_folder(), source, 5 * SAMPLES), parent)
    if records.unused:
        progress.note(f"Columns of {records.name} that are not used: {some(records.unused, 12, quoted=True)}.")
    adapted = adaptation.adapt(parent, records, station)
    found = adapted.model.card.adaptation

    with (
        runs.Run.start(runs.ADAPTATION, register).active() as run,
        tempfile.TemporaryDirectory(prefix="gmgm-") as scratch,
    ):
        run.log_params({"parent": parent.name, "station": station or "", "records": found["records"]})
        run.log_dataset(records.name, records.checksum, "adaptation", source)
        run.set_tag("mlflow.note.content", found["verdict"])
        for name, figures in found["held_out"].items():
            run.log_metrics({f"{key}/{re.sub('[()]', '_', name)}": value for key, value in figures.items()})
        version = _register(adapted, register, alias, run, Path(scratch), copy)
    terms = [(term, name, *pair) for term, by_measure in found["moved"].items() for name, pair in by_measure.items()]
    return AdaptationResult(
        str(version),
        found["verdict"],
        found["helped"],
        pd.DataFrame(terms, columns=["term", "measure", "mean", "sd"]),
        pd.DataFrame.from_dict(found["held_out"], "index").rename_axis("measure"),
        run.id,
        adapted.records.warnings,
    )


def _register(
    adapted: Adapted, name: str, alias: str | None, run: runs.Run, scratch: Path, copy: Path | None
) -> models.Resolved:
    """All that is likely to fail comes before the version is registered, and the alias moves last of all."""
    folder, page = scratch / "model", scratch / _PAGE
    folder.mkdir()
    save_model(adapted.model, folder)
    write_adaptation(adapted, NAME_TO_COME, page)
    with nullcontext(page) if copy is None else staged_file(copy) as draft:
        draft.write_bytes(page.read_bytes())
        version = models.register(folder, name, None, run)
        content = page.read_bytes().replace(NAME_TO_COME.encode(), html.escape(str(version)).encode())
        page.write_bytes(content)
        run.upload(page)
        draft.write_bytes(content)
    if alias is not None:
        models.set_alias(str(version), alias)
    return version
