"""Accelerograms for given scenarios or spectra, written to files: `gmgm generate`, from Python."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gmgm import progress
from gmgm.amplitudes.given_spectra import GivenSpectra, read_spectra
from gmgm.errors import InputError, option
from gmgm.files.text import some
from gmgm.gmm.fields import FIELDS, manifest_column
from gmgm.hazard.exports.folder import export_folder
from gmgm.hazard.exports.waveform_files import check_format, pulse_columns, write_waveforms
from gmgm.models.matched import MatchedModel
from gmgm.models.model import Model
from gmgm.motions import Motions
from gmgm.motions.lengths import one_by_one
from gmgm.motions.tectonics import TECTONICS
from gmgm.registry.models import load_model
from gmgm.stages.stage import is_by_fault


def export_generated(
    model: Model | str | Path,
    out: str | Path,
    *,
    mw: float | None = None,
    rrup: float | None = None,
    vs30: float | None = None,
    spectra: pd.DataFrame | str | Path | None = None,
    n: int | None = None,
    seed: int = 1,
    amplitudes: str | None = None,
    tectonics: str | None = None,
    region: str | None = None,
    truncation: float | None = None,
    geometry: Mapping[str, float] | None = None,
    orientation: str | None = None,
    format: str = "seisbench",
    overwrite: bool = False,
) -> pd.DataFrame:
    """Write accelerograms for one scenario, or for each of a table's spectra, and give their manifest.

    Parameters
    ----------
    model
        A model, or anything that `load_model` takes.
    out
        The folder to write.
    mw, rrup, vs30
        The moment magnitude, the rupture distance in km and Vs30 in m/s.
    spectra
        In place of those three, a table as `Model.generate_for` takes it.
    n
        The number of motions: by default 10 for a scenario, and 1 for each spectrum.
    seed
        The same seed and arguments give the same motions.
    amplitudes, tectonics, region, truncation
        A ground-motion model whose amplitudes the motions take, and its options, as in `Model.with_amplitudes`.
    geometry
        The rupture's geometry and the basin depths, under the names that `MatchedModel.generate` takes.
    orientation
        "fault" makes H1 normal to the fault, and H2 parallel to it.
    format
        "seisbench", "at2", "mseed" or "opensees".
    overwrite
        Replace an earlier export in that folder.
    """
    scenario: dict[str, Any] = {"mw": mw, "rrup": rrup, "vs30": vs30}
    of_gmm: dict[str, Any] = {"tectonics": tectonics, "region": region, "truncation": truncation}
    geometry, form = dict(geometry or {}), check_format(format)
    loaded = load_model(model) if isinstance(model, str | Path) else model
    about: dict[str, Any] = {"model": loaded.name, "checksum": loaded.card.checksum, "seed": seed}
    if is_by_fault(orientation):
        about["orientation"] = "fault"

    if spectra is not None:
        _refuse(scenario | {"tectonics": tectonics}, "cannot go with a table of spectra. Make it a column there")
        _refuse(of_gmm | geometry | {"amplitudes": amplitudes}, "cannot go with a table of spectra. Remove the table")
        given = read_spectra(spectra)
        with export_folder(Path(out), overwrite, **about, amplitudes={"spectra": given.origin}) as folder:
            motions = loaded.generate_for(given, 1 if n is None else n, seed, orientation=orientation)
            return _write(motions, _of_spectra(given.repeated(n or 1), motions), form, folder)

    for name, value in scenario.items():
        if value is None:
            raise InputError(f"Give {option(name)}, or else a table of spectra with {option('spectra')}.")
    unknown = [name for name in geometry if name not in (*FIELDS, *loaded.conditions)]
    if unknown:
        raise InputError(f"geometry has '{unknown[0]}', which is not known. Use {', '.join(FIELDS)}.")
    source: Model | MatchedModel
    arguments: dict[str, Any]
    if amplitudes is None:
        unused = {name: value for name, value in (of_gmm | geometry).items() if name not in loaded.conditions}
        _refuse(unused, f"is for a GMM, and {loaded.name} does not use it. Name the GMM with {option('amplitudes')}")
        source, arguments = loaded, {"conditions": geometry}
    else:
        source, arguments = loaded.with_amplitudes(amplitudes, **of_gmm), geometry
        about["amplitudes"] = source.description
    with export_folder(Path(out), overwrite, **about) as folder:
        motions = source.generate(**scenario, n=10 if n is None else n, seed=seed, orientation=orientation, **arguments)
        row = {"mw": mw, "rrup_km": rrup, "vs30_mps": vs30}
        row |= {manifest_column(name) if name in FIELDS else name: value for name, value in geometry.items()}
        return _write(motions, [row] * len(motions), form, folder)


def _refuse(arguments: Mapping[str, Any], reason: str) -> None:
    for name, value in arguments.items():
        if value is not None:
            raise InputError(f"{option(name)} {reason}, or leave it out.")


def _of_spectra(given: GivenSpectra, motions: Motions) -> list[dict[str, Any]]:
    """The manifest's rows, which say how closely each spectrum was met."""
    table = pd.DataFrame(given.scenarios, columns=["mw", "rrup_km", "vs30_mps"])
    table["tectonics"] = [TECTONICS[setting] for setting in given.margins.tectonics]
    table["spectrum"] = given.names
    table = table.join(pd.DataFrame(motions.byproducts).round(4))
    ln_ratios = table.filter(like="ln_ratio:")
    worst, blanks = str(ln_ratios.mean().abs().idxmax()), ln_ratios.isna().any(axis=1)
    progress.note(
        f"The motions miss their spectra by {table['misfit'].median():.2f} in ln at the median, and by "
        f"{table['misfit'].max():.2f} at most (root mean square over the periods). Their mean is furthest off at "
        f"{worst.partition(':')[2]}, where it is {np.exp(ln_ratios[worst].mean()):.2f} times what was given. "
        "manifest.csv gives each."
    )
    if blanks.any():
        rows = some(dict.fromkeys(table["spectrum"][blanks]))
        progress.note(f"Some cells of {given.origin} have no number, and ask for nothing ({rows}).")
    return table.to_dict("records")


def _write(motions: Motions, rows: list[dict[str, Any]], form: str, folder: Path) -> pd.DataFrame:
    pairs = enumerate(zip(rows, one_by_one(motions), strict=True))
    described = (({"motion": number} | row | pulse_columns(motion), motion) for number, (row, motion) in pairs)
    return write_waveforms(described, form, folder)
