"""`gmgm generate`."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from gmgm.cli.options import Format, ModelReference, Out, Overwrite, WaveformFormat
from gmgm.errors import InputError

app = typer.Typer()

# The manifest's column for each quantity of the rupture and the site.
_COLUMNS = {
    "rjb": "rjb_km",
    "rx": "rx_km",
    "ztor": "ztor_km",
    "dip": "dip_deg",
    "rake": "rake_deg",
    "width": "width_km",
    "zhyp": "zhyp_km",
    "z1_m": "z1_m",
    "z2p5_km": "z2p5_km",
}


@app.command(short_help="Write accelerograms for one earthquake and site.")
def generate(
    model: ModelReference,
    mw: Annotated[float, typer.Option(help="The moment magnitude.")],
    rrup: Annotated[float, typer.Option(help="The shortest distance from the site to the rupture, in km.")],
    vs30: Annotated[float, typer.Option(help="The site's average shear-wave velocity in the top 30 m, in m/s.")],
    out: Out,
    n: Annotated[int, typer.Option("--n", "-n", min=1, max=100_000, help="How many motions to write.")] = 10,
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
    """Write accelerograms for one earthquake and site, with a manifest that lists them.

    With --amplitudes, the rupture's geometry and the basin depths go to that GMM. If you give no geometry, a crustal
    GMM takes a vertical strike-slip fault.
    """
    quantities = dict(zip(_COLUMNS, (rjb, rx, ztor, dip, rake, width, zhyp, z1_m, z2p5_km), strict=True))
    given: dict[str, Any] = {name: value for name, value in quantities.items() if value is not None}
    of_gmm: dict[str, Any] = {"tectonics": tectonics, "region": region, "truncation": truncation}
    with _imports_kept_from_collection():
        from gmgm.hazard.exports.folder import export_folder
        from gmgm.hazard.exports.waveform_files import write_waveforms
        from gmgm.motions.lengths import one_by_one
        from gmgm.registry.models import load_model

        loaded = load_model(model)

    about = {"model": loaded.name, "checksum": loaded.card.checksum, "seed": seed}
    if amplitudes is None:
        stray = [name for name, value in (of_gmm | given).items() if value is not None]
        if stray := [name for name in stray if name not in loaded.conditions]:
            raise InputError(
                f"--{stray[0].replace('_', '-')} is for a GMM, and {loaded.name} does not use it. "
                "Name the GMM with --amplitudes, or leave the option out."
            )
        matched = None
    else:
        matched = loaded.with_amplitudes(amplitudes, **of_gmm)
        about["amplitudes"] = matched.description

    with export_folder(out, overwrite, **about) as folder:
        if matched is None:
            motions = loaded.generate(mw, rrup, vs30, n, seed, conditions=given)
        else:
            motions = matched.generate(mw, rrup, vs30, n, seed, **given)
        scenario = {"mw": mw, "rrup_km": rrup, "vs30_mps": vs30} | {_COLUMNS[name]: given[name] for name in given}
        described = (({"motion": number} | scenario, motion) for number, motion in enumerate(one_by_one(motions)))
        write_waveforms(described, form.value, folder)


@contextmanager
def _imports_kept_from_collection() -> Iterator[None]:
    """The libraries make a million objects that never die. Searching them for garbage would take a third of the run."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
