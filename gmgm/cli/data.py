"""`gmgm data`: build, simulate and look over datasets."""

from pathlib import Path
from typing import Annotated

import typer

from gmgm.cli.options import Out, Overwrite, TimeStep, Unit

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
    from gmgm.api.datasets import build_dataset
    from gmgm.datasets.building.build import summarise
    from gmgm.datasets.building.pairing import OVERRULE
    from gmgm.datasets.preparation.correction import ASSUMED_USABLE_HZ
    from gmgm.datasets.store import LEFT_OUT

    built = build_dataset(
        sources,
        out,
        events=events,
        stations=stations,
        profiles=profiles,
        records=records,
        unit=unit,
        dt=dt,
        credit=credit,
        keep_flagged=keep_flagged,
        overwrite=overwrite,
    )
    metadata = built.metadata
    kind = "records, some or all simulated," if built.simulated else "records"
    typer.echo(f"{out}: {len(metadata):,} {kind} of {metadata['source_id'].nunique():,} earthquakes.")
    orders = metadata["trace_component_order"]
    verticals, single = orders.str.contains("Z").sum(), (~orders.str.contains("E")).sum()
    if verticals:
        typer.echo(f"With a vertical: {verticals:,}.")
    if single:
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
    from gmgm.api.datasets import simulate_dataset
    from gmgm.datasets import Simulator

    simulate_dataset(out, records=records, seed=seed, overwrite=overwrite)
    typer.echo(f"{out}: {records:,} simulated records, {Simulator().valid_range}.")


@app.command()
def info(
    dataset: Annotated[Path, typer.Argument(help="A dataset's folder.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="The page. [default: NAME-info.html]")] = None,
    picks: Annotated[int, typer.Option(min=0, help="How many picks to draw, the most doubtful first.")] = 240,
    overwrite: Overwrite = False,
) -> None:
    """Summarise a dataset, and write a page of its coverage and picked onsets."""
    from gmgm.api.datasets import describe_dataset

    out = out or Path(f"{dataset.resolve().name}-info.html")
    found = describe_dataset(dataset, out, picks=picks, overwrite=overwrite)
    typer.echo(f"{found.name}{' (simulated)' if found.simulated else ''}\n{found.splits.to_string(index=False)}")
    for warning in found.warnings:
        typer.echo(f"warning: {warning}", err=True)
    flagged = found.records[found.records["flaws"] != ""]
    typer.echo(f"Flagged by the screens: {len(flagged):,}, of which kept as asked: {flagged['kept'].sum():,}.")
    for record in flagged.head(10).itertuples():
        typer.echo(f"  {record.record} {record.flaws}")
    typer.echo(f"Left out: {len(found.left_out):,}. Coverage, picks and reasons: {out}")
