"""`gmgm openquake`: from an OpenQuake job or calculation to a rupture table, and a job that runs as it is."""

import tempfile
from pathlib import Path

from gmgm import progress
from gmgm.amplitudes.margins import HELD_PERIODS
from gmgm.errors import InputError
from gmgm.files.atomic import refuse_replacing, staged_folder, write_text
from gmgm.files.settings import parse_settings
from gmgm.files.tables import write_csv
from gmgm.openquake import converting, running
from gmgm.sources import Site
from gmgm.sources.rupture_table.table import HEADER_NAME, read_table, write_table
from gmgm.warnings import worst_first

_CURVES = "openquake-curves.csv"


def convert(
    file: Path,
    out: Path,
    python: Path | None = None,
    site: tuple[float, float] | None = None,
    vs30: float | None = None,
    z1_m: float | None = None,
    z2p5_km: float | None = None,
    overwrite: bool = False,
) -> None:
    if not file.is_file() or file.suffix.lower() not in (".ini", ".zip", ".hdf5"):
        raise InputError(f"{file} is not an OpenQuake job or calculation. Give a job.ini, or a finished calc_N.hdf5.")
    lon, lat = site or (None, None)
    parse_settings(Site, {"lon": lon, "lat": lat, "vs30": vs30 or 760, "z1_m": z1_m, "z2p5_km": z2p5_km}, "the site")
    refuse_replacing(out, overwrite, _CURVES, "an earlier result of `gmgm openquake`")
    if file.resolve().is_relative_to(out.resolve()):
        raise InputError(f"{file} lies in {out}, which would be replaced. Choose another --out.")
    ground = {"vs30": vs30, "z1pt0": z1_m, "z2pt5": z2p5_km}
    request = {"file": str(file.resolve()), "site": site, "ground": ground, "periods": HELD_PERIODS}
    progress.note("Starting OpenQuake. On its first use it compiles itself, which takes a few minutes.")
    with tempfile.TemporaryDirectory(prefix="gmgm-") as scratch:
        answer = running.ask(running.find_python(python), request, Path(scratch))
        table, check = converting.table_of(answer, Path(scratch, "rows.npz"), file, vs30)
    with staged_folder(out) as folder:
        write_table(table, folder / HEADER_NAME)
        read_table(folder)  # as any user's table is checked
        write_csv(folder / _CURVES, check)
        write_text(folder / "job.toml", converting.job_text(answer, table))
    settings = ", ".join(f"{region.name} ({region.tectonics})" for region in table.regions)
    progress.note(f"The table has {len(table):,} rows, of {len(table.gmms)} GMMs in the regions {settings}.")
    if (worst := converting.largest_difference(check)) is not None:
        progress.note(
            f"At the rates of design, its mean rates are within {abs(worst['ratio'] - 1):.1%} of OpenQuake's."
        )
    for warning in worst_first(table.warnings):
        progress.note(f"warning: {warning}")
    progress.note(f"Next: gmgm hazard {out / 'job.toml'} --out RESULT")
