"""`gmgm generate`."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from gmgm.cli.options import Format, ModelReference, Out, Overwrite, WaveformFormat

app = typer.Typer()


@app.command(short_help="Write accelerograms for one earthquake and site, or for given spectra.")
def generate(
    model: ModelReference,
    out: Out,
    mw: Annotated[float | None, typer.Option(help="The moment magnitude.")] = None,
    rrup: Annotated[
        float | None, typer.Option(help="The shortest distance from the site to the rupture, in km.")
    ] = None,
    vs30: Annotated[
        float | None, typer.Option(help="The site's average shear-wave velocity in the top 30 m, in m/s.")
    ] = None,
    spectra: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="In place of one scenario, a table with a row for each motion: mw, rrup, vs30, and its RotD50 PGA and "
            "SA(T), in cm/s^2 or under headings such as 'SA(1.0) (g)'.",
        ),
    ] = None,
    n: Annotated[
        int | None,
        typer.Option("--n", "-n", min=1, max=100_000, help="How many motions: by default 10, or 1 for each spectrum."),
    ] = None,
    orientation: Annotated[
        str | None, typer.Option(help="'fault' makes H1 normal to the fault and H2 parallel to it.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The same seed and options give the same motions.")] = 1,
    form: Format = WaveformFormat.seisbench,
    overwrite: Overwrite = False,
    amplitudes: Annotated[
        str | None,
        typer.Option(
            metavar="GMM",
            help="Draw each motion's PGA, PGV and response spectrum from this ground-motion model (GMM), such as CY14 "
            "or Parker20. By default they come from the model's own regression.",
        ),
    ] = None,
    tectonics: Annotated[
        str | None, typer.Option(help="The type of earthquake, which a subduction GMM needs: interface or intraslab.")
    ] = None,
    region: Annotated[str | None, typer.Option(help="One of the GMM's regions, such as global or cascadia.")] = None,
    truncation: Annotated[
        float | None, typer.Option(help="Cut the GMM's distribution off at this many standard deviations.")
    ] = None,
    rjb: Annotated[float | None, typer.Option(help="The Joyner-Boore distance, in km.")] = None,
    rx: Annotated[
        float | None,
        typer.Option(help="The distance across strike from the rupture's top, in km; positive on the hanging wall."),
    ] = None,
    ztor: Annotated[float | None, typer.Option(help="The depth of the rupture's top, in km.")] = None,
    dip: Annotated[float | None, typer.Option(help="The rupture's dip, in degrees.")] = None,
    rake: Annotated[float | None, typer.Option(help="The rake, in degrees: 0 is strike-slip and 90 reverse.")] = None,
    width: Annotated[float | None, typer.Option(help="The rupture's down-dip width, in km.")] = None,
    zhyp: Annotated[float | None, typer.Option(help="The depth of the hypocentre, in km.")] = None,
    z1_m: Annotated[float | None, typer.Option(help="The depth to a shear-wave velocity of 1 km/s, in m.")] = None,
    z2p5_km: Annotated[
        float | None, typer.Option(help="The depth to a shear-wave velocity of 2.5 km/s, in km.")
    ] = None,
) -> None:
    """Write accelerograms for one earthquake and site, or for given spectra, with a manifest that lists them.

    With --amplitudes, the rupture's geometry and the basin depths go to that GMM. If you give no geometry, a crustal
    GMM takes a vertical strike-slip fault.
    """
    geometry = {"rjb": rjb, "rx": rx, "ztor": ztor, "dip": dip, "rake": rake, "width": width, "zhyp": zhyp}
    geometry |= {"z1_m": z1_m, "z2p5_km": z2p5_km}
    with _imports_kept_from_collection():
        from gmgm.api.generating import export_generated

    export_generated(
        model,
        out,
        mw=mw,
        rrup=rrup,
        vs30=vs30,
        spectra=spectra,
        n=n,
        seed=seed,
        amplitudes=amplitudes,
        tectonics=tectonics,
        region=region,
        truncation=truncation,
        geometry={name: value for name, value in geometry.items() if value is not None},
        orientation=orientation,
        format=form.value,
        overwrite=overwrite,
    )


@contextmanager
def _imports_kept_from_collection() -> Iterator[None]:
    """The libraries make a million objects that never die. Searching them for garbage would take a third of the run."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
