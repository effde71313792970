"""`gmgm evaluate` and `gmgm weigh`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from gmgm.cli.options import Overwrite
from gmgm.cli.train import Data

app = typer.Typer()


class EvaluateOn(StrEnum):
    all = "all"
    train = "train"
    validation = "validation"
    test = "test"


@app.command()
def evaluate(
    models: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="MODEL...",
            help="name@alias, name/3, an exported folder, 'simulator', or stored waveforms: SeisBench's or tqdne's.",
        ),
    ] = None,
    *,
    data: Data,
    split: Annotated[EvaluateOn, typer.Option(help="The earthquakes to compare with.")] = EvaluateOn.all,
    out: Annotated[Path, typer.Option(help="A folder for the page and the tables.")] = Path("results/evaluation"),
    seed: Annotated[int, typer.Option(min=0, help="The seed of the generated motions.")] = 0,
    overwrite: Overwrite = False,
    scenarios: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the scenarios that another program should generate for.")
    ] = None,
    baselines: Annotated[
        bool,
        typer.Option("--baselines", help="Also score the nearest training record, and each model before training."),
    ] = False,
    amplitudes: Annotated[
        str | None,
        typer.Option(
            metavar="GMM", help="The GMM under which models are checked as well. For crustal ones it is CY14."
        ),
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Leave out the twins, and the check under a GMM.")] = False,
) -> None:
    """Rank models against records, as a page, in MLflow, and as CSV on standard output."""
    from gmgm import progress
    from gmgm.api import evaluation
    from gmgm.files.tables import to_csv

    if scenarios is not None:
        wanted = evaluation.evaluation_scenarios(data, split=split.value, out=scenarios, overwrite=overwrite)
        progress.note(f"Wrote {scenarios}. Generate a waveform for each of its {len(wanted):,} rows, with its labels.")
        if not models:
            return
    result = evaluation.evaluate(
        models or [],
        data,
        split=split.value,
        out=out,
        seed=seed,
        overwrite=overwrite,
        baselines=baselines,
        amplitudes=amplitudes,
        quick=quick,
    )
    typer.echo(to_csv(result.scores), nl=False)
    shown = result.ranking[["rank", "model", "score", "score_noise", "auc", "within_noise_of_best", "set_apart"]]
    progress.note(shown.astype({"rank": "string"}).fillna({"rank": ""}).round(3).to_string(index=False, na_rep=""))
    progress.note("\n".join([*result.warnings, f"Wrote {out / 'report.html'}"]))


@app.command()
def weigh(
    models: Annotated[
        list[str],
        typer.Argument(
            metavar="MODEL...",
            help="name@alias, name/3, an exported folder, or a GMM such as CY14, or with its region, ASK14:japan.",
        ),
    ],
    *,
    data: Annotated[
        list[Path] | None, typer.Option(metavar="FOLDER", help="A labelled dataset. Repeat for several.")
    ] = None,
    flatfile: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="In place of a dataset, a table of peaks and spectra. Repeat for several."),
    ] = None,
    split: Annotated[EvaluateOn, typer.Option(help="The dataset's earthquakes to use.")] = EvaluateOn.all,
    unseen: Annotated[
        bool, typer.Option("--unseen", help="Leave out the earthquakes that any registered model has learnt from.")
    ] = False,
    measures: Annotated[
        str | None, typer.Option(help="Any of PGA, PGV and SA(T), with commas. By default: both peaks, and 0.1 to 3 s.")
    ] = None,
    tectonics: Annotated[
        str | None, typer.Option(help="crustal, stable, interface or intraslab. By default: the records' commonest.")
    ] = None,
    min_mw: Annotated[float | None, typer.Option(help="Use only records of this magnitude or more.")] = None,
    max_rrup: Annotated[float | None, typer.Option(help="Use only records within this distance, in km.")] = None,
    network: Annotated[
        str, typer.Option(metavar="MODEL", help="The model that makes the waveforms in the branch of a GMM.")
    ] = "cs-gmgm-3c@recommended",
    out: Annotated[Path, typer.Option(help="A folder for the tables and the branches.")] = Path("results/weights"),
    seed: Annotated[int, typer.Option(min=0, help="The seed of the resamples, and of any generated motions.")] = 0,
    overwrite: Overwrite = False,
) -> None:
    """Weigh models and GMMs for a logic tree by records, and write the branches for a job."""
    from gmgm import progress
    from gmgm.api import weighing
    from gmgm.files.tables import to_csv

    result = weighing.weigh(
        models,
        data=data or None,
        flatfile=flatfile or None,
        split=split.value,
        unseen=unseen,
        measures=measures,
        tectonics=tectonics,
        min_mw=min_mw,
        max_rrup=max_rrup,
        network=network,
        out=out,
        seed=seed,
        overwrite=overwrite,
    )
    typer.echo(to_csv(result.table.round(3)), nl=False)
    progress.note(f"Wrote {out / 'branches.toml'}. Paste it at the end of a job, in place of its branches.")
