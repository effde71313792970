"""`gmgm data`: build, simulate and look over datasets."""

from pathlib import Path
from typing import Annotated

import typer

from gmgm.cli.options import Out, Overwrite, TimeStep, Unit
from gmgm.errors import InputError

app = typer.Typer(help="Build, simulate and look over datasets.", no_args_is_help=True)


@app.command()
def build(
    sources: Annotated[list[Path], typer.Argument(help="Files, folders, archives or datasets; or one TOML recipe.")],
    out: Out,
    events: Annotated[
        Path | None,
        typer.Option(help="A CSV or xlsx table of each earthquake's time, Mw, and hypocentre or fault plane."),
    ] = None,
    stations: Annotated[
        Path | None, typer.Option(help="A table of each station's Vs30 in m/s, latitude and longitude.")
    ] = None,
    profiles: Annotated[
        Path | None, typer.Option(help="A table of each station's layers, with their thickness in m and Vs in m/s.")
    ] = None,
    records: Annotated[
        Path | None, typer.Option(help="A table of single records' own labels, or of their onsets in s.")
    ] = None,
    unit: Unit = None,
    dt: TimeStep = None,
    credit: Annotated[
        str | None, typer.Option(help="The credit for these records, which a trained model's card repeats.")
    ] = None,
    keep_flagged: Annotated[
        bool, typer.Option("--keep-flagged", help="Train on records with spikes, clipping or filled gaps too.")
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Build a labelled dataset from record files. An interrupted build resumes."""
    from gmgm.datasets import Recipe, build
    from gmgm.datasets.building.build import summarise
    from gmgm.datasets.building.pairing import OVERRULE
    from gmgm.datasets.preparation.correction import ASSUMED_USABLE_HZ
    from gmgm.datasets.store import LEFT_OUT

    is_recipe = [source.suffix.lower() == ".toml" for source in sources]
    if any(is_recipe) and len(sources) > 1:
        raise InputError("A recipe is given with other sources. List them all in the recipe.")
    recipe = Recipe.read(sources[0]) if any(is_recipe) else Recipe.model_validate({"sources": sources})
    options = {"events": events, "stations": stations, "profiles": profiles, "records": records, "credit": credit}
    changes: dict[str, object] = {name: value for name, value in options.items() if value is not None}
    changes["sources"] = [
        source.model_copy(update={"unit": source.unit or unit, "dt": source.dt or dt}) for source in recipe.sources
    ]
    changes["keep_flagged"] = keep_flagged or recipe.keep_flagged
    built = build(recipe.model_copy(update=changes), out, overwrite)
    metadata = built.metadata
    kind = "records, some or all simulated," if built.simulated else "records"
    typer.echo(f"{out}: {len(metadata):,} {kind} of {metadata['source_id'].nunique():,} earthquakes.")
    orders = metadata["trace_component_order"]
    if verticals := orders.str.contains("Z").sum():
        typer.echo(f"With a vertical: {verticals:,}.")
    if single := (~orders.str.contains("E")).sum():
        typer.echo(f"With one horizontal only: {single:,}.")
    if "trace_uncorrected" in metadata:
        typer.echo(
            f"Uncorrected: {metadata['trace_uncorrected'].count():,}. Training filters out their drift, and takes "
            f"them to be usable from {ASSUMED_USABLE_HZ} Hz. For noisy or analogue records, give lowest_usable_hz "
            "in the records table."
        )
    if built.flagged:
        typer.echo(f"Stored, but flagged and so kept out of training:\n{summarise(built.flagged)}\n  {OVERRULE}")
    if built.left_out:
        typer.echo(f"Left out, as listed in {out / LEFT_OUT}:\n{summarise(built.left_out)}")


@app.command()
def simulate(
    out: Out,
    records: Annotated[int, typer.Option(help="How many one-component records.")] = 5000,
    seed: Annotated[int, typer.Option(help="The same seed gives the same dataset.")] = 1,
    overwrite: Overwrite = False,
) -> None:
    """Simulate a labelled dataset by the stochastic method, to try training without a download."""
    from gmgm.datasets import Simulator, simulate

    simulate(out, records, seed, overwrite)
    typer.echo(f"{out}: {records:,} simulated records, {Simulator().valid_range}.")


@app.command()
def info(
    dataset: Annotated[Path, typer.Argument(help="A dataset's folder.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="The page. [default: NAME-info.html]")] = None,
    picks: Annotated[int, typer.Option(min=0, help="How many picks to draw, the most doubtful first.")] = 240,
    overwrite: Overwrite = False,
) -> None:
    """Summarise a dataset, and write a page of its coverage and picked onsets."""
    from gmgm.datasets.preparation.survey import survey
    from gmgm.files.atomic import refuse_existing
    from gmgm.reports.dataset import summary, write_dataset_page

    out = out or Path(f"{dataset.resolve().name}-info.html")
    if out.is_dir():
        raise InputError(f"--out is the folder {out}. Give the page's file, such as {out / 'info.html'}.")
    refuse_existing(out, overwrite)
    found = survey(dataset)
    write_dataset_page(out, found, picks)
    typer.echo(f"{found.name}{' (simulated)' if found.simulated else ''}\n{summary(found).to_string(index=False)}")
    for doubt in found.doubts:
        typer.echo(f"warning: {doubt}", err=True)
    flagged = found.records[found.records["flaws"] != ""]
    typer.echo(f"Flagged by the screens: {len(flagged):,}, of which kept as asked: {flagged['kept'].sum():,}.")
    for record in flagged.head(10).itertuples():
        typer.echo(f"  {record.record} {record.flaws}")
    typer.echo(f"Left out: {len(found.left_out):,}. Coverage, picks and reasons: {out}")
