"""From an OpenQuake job or calculation to a rupture table, and a job that runs as it is."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from gmgm import progress
from gmgm.amplitudes.margins import HELD_PERIODS
from gmgm.errors import InputError
from gmgm.files.settings import parse_settings
from gmgm.openquake import checking, converting, folder, running
from gmgm.openquake.archives import check_archives
from gmgm.openquake.job import job_text
from gmgm.sources import Site
from gmgm.warnings import CodedWarning, worst_first

_LEFT_TO_GMM = -999  # OpenQuake's mark for a basin depth that each GMM takes from the Vs30


@dataclass(frozen=True, eq=False)
class Conversion:
    """What `convert_openquake` made.

    Attributes
    ----------
    job : Path
        The hazard job, ready for `run_hazard`. The rupture table lies beside it.
    curves : DataFrame
        The table's mean annual rates of exceedance beside OpenQuake's, as in openquake-curves.csv.
    warnings : list of str
        What the table does not carry exactly, worst first. Each has a `code`.
    """

    job: Path
    curves: pd.DataFrame
    warnings: list[CodedWarning]


def convert_openquake(
    file: str | Path,
    out: str | Path,
    python: str | Path | None = None,
    site: Sequence[float] | None = None,
    vs30: float | None = None,
    z1_m: float | None = None,
    z2p5_km: float | None = None,
    overwrite: bool = False,
) -> Conversion:
    """Turn an OpenQuake model into a rupture table, and a job that gives waveforms with its hazard.

    Your own OpenQuake runs in another process. The site keeps all that the job gives it, except what is set here.

    Parameters
    ----------
    file : str or Path
        A classical job.ini, a zip of such a job, or a finished calc_N.hdf5.
    out : str or Path
        The folder to write.
    python : str or Path, optional
        OpenQuake's own Python, or its environment. By default it is that of `oq` on the PATH.
    site : (float, float), optional
        The longitude and latitude in degrees. It is needed unless the job has just one site.
    vs30 : float, optional
        The site's Vs30 in m/s.
    z1_m, z2p5_km : float, optional
        The depths to shear-wave velocities of 1 km/s, in m, and of 2.5 km/s, in km. -999 leaves one to the GMMs.
    overwrite : bool, default False
        Whether to replace the files of an earlier conversion in `out`. Other files there are never touched, and an
        edited job.toml or table.toml is kept under another name.

    Returns
    -------
    Conversion
        The path of the job, the table's rates beside OpenQuake's, and the warnings.
    """
    file, out = Path(file), Path(out)
    if not file.is_file() or file.suffix.lower() not in (".ini", ".zip", ".hdf5"):
        raise InputError(f"{file} is not an OpenQuake job or calculation. Give a job.ini, or a finished calc_N.hdf5.")
    request = {"file": str(file.resolve()), "periods": HELD_PERIODS, **_site_request(site, vs30, z1_m, z2p5_km)}
    folder.refuse_folder(out, overwrite)
    check_archives(file)
    program = running.find_python(None if python is None else Path(python))

    progress.note("Starting OpenQuake. On its first use it compiles itself, which takes a few minutes.")
    with tempfile.TemporaryDirectory(prefix="gmgm-") as scratch:
        answer = running.ask(program, request, Path(scratch))
        with np.load(Path(scratch, "rows.npz")) as arrays:
            rows = dict(arrays)
    table, check = converting.table_of(answer, rows, file, vs30)
    table = folder.write_folder(out, table, check, job_text(answer, table), overwrite)

    settings = ", ".join(f"{region.name} ({region.tectonics})" for region in table.regions)
    progress.note(f"The table has {len(table):,} rows, of {len(table.gmms)} GMMs in the regions {settings}.")
    worst = checking.largest_difference(check)
    if worst is not None:
        progress.note(
            f"At the rates of design, its mean rates are within {abs(worst['ratio'] - 1):.1%} of OpenQuake's."
        )
    return Conversion(out / folder.JOB_NAME, check, worst_first(table.warnings))


def _site_request(
    site: Sequence[float] | None, vs30: float | None, z1_m: float | None, z2p5_km: float | None
) -> dict[str, object]:
    """The site and its ground under OpenQuake's names, once they have passed the checks of any other site."""
    if site is not None and np.shape(site) != (2,):
        raise InputError(f"site is {site!r}. Give a longitude and a latitude in degrees, as in (-123.12, 49.25).")
    lon, lat = (None, None) if site is None else site
    depths = {name: value for name, value in (("z1_m", z1_m), ("z2p5_km", z2p5_km)) if value != _LEFT_TO_GMM}
    parse_settings(Site, {"lon": lon, "lat": lat, "vs30": 760 if vs30 is None else vs30, **depths}, "the site")
    ground = {"vs30": vs30, "z1pt0": z1_m, "z2pt5": z2p5_km}
    return {
        "site": None if site is None else [float(value) for value in site],
        "ground": {name: None if value is None else float(value) for name, value in ground.items()},
    }


convert = convert_openquake  # its name in release 3
