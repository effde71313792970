"""`gmgm generate`."""

from typing import Annotated

import typer

from gmgm.cli.options import Format, ModelReference, Out, Overwrite, WaveformFormat

app = typer.Typer()


@app.command()
def generate(
    model: ModelReference,
    mw: Annotated[float, typer.Option(help="Moment magnitude.")],
    rrup: Annotated[float, typer.Option(help="Rupture distance in km.")],
    vs30: Annotated[float, typer.Option(help="In m/s.")],
    out: Out,
    n: Annotated[int, typer.Option("--n", "-n", min=1, max=100_000, help="How many motions.")] = 10,
    seed: Annotated[int, typer.Option(min=0)] = 1,
    form: Format = WaveformFormat.seisbench,
    overwrite: Overwrite = False,
) -> None:
    """Write motions for one scenario, with a manifest."""
    from gmgm.hazard.exports.folder import export_folder
    from gmgm.hazard.exports.waveform_files import write_waveforms
    from gmgm.motions import Motions
    from gmgm.registry.models import load_model

    loaded = load_model(model)
    with export_folder(out, overwrite, model=loaded.name, checksum=loaded.card.checksum, seed=seed) as folder:
        motions, scenario = loaded.generate(mw, rrup, vs30, n, seed), {"mw": mw, "rrup_km": rrup, "vs30_mps": vs30}
        each = (({"motion": k} | scenario, Motions(x[None], motions.dt)) for k, x in enumerate(motions.acceleration))
        write_waveforms(each, form.value, folder)
