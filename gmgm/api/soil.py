"""Site response of any motions."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gmgm.errors import InputError, option, suggest
from gmgm.files.text import some
from gmgm.motions import G, Motions
from gmgm.motions.components import TRACES
from gmgm.motions.measures import measure
from gmgm.soil import Soil, byproduct_units, read_soil, respond
from gmgm.soil.response import OVERSTRAINED, PEAK_STRAIN, UNCONVERGED, check_depth, csr_name, strain_name
from gmgm.soil.warnings import column_warnings, overstrained_remedy, unconverged_remedy
from gmgm.warnings import CodedWarning, as_fields, worst_first

_PERIODS = (0.02, 0.03, 0.05, 0.075, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 7.5, 10.0)
_STRONGEST_G = 10
_WEAKEST_CMPS2 = 1  # nearly every record in g has a lower peak
_LONGEST_STEP_S = 0.1


@dataclass(frozen=True, eq=False)
class SiteResponse:
    """What `site_response` found.

    Attributes
    ----------
    soil
        The column, with its files read and its defaults filled in.
    names
        Each motion's name: that of its record, or else its number.
    depth_m
        The depth of `at_depth`.
    warnings
        Sentences, the worst first. Each has a `code`.
    """

    soil: Soil
    names: tuple[str, ...]
    depth_m: float
    warnings: list[CodedWarning]
    # Record files may differ in their time steps, so each is a batch of its own.
    _rock: list[Motions]
    _surface: list[Motions]
    _at_depth: list[Motions]

    @cached_property
    def surface(self) -> Motions:
        """The motions at the surface, in cm/s^2."""
        return self._joined(self._surface)

    @cached_property
    def at_depth(self) -> Motions:
        """The within motions at `depth_m`."""
        return self._joined(self._at_depth)

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each motion: the larger horizontal PGA before, after and at any `depth_m`, and the peak strain."""
        table = pd.DataFrame({"record": self.names})
        for place, batches in self._places().items():
            peaks = [abs(each.acceleration[:, :2]).max(axis=(1, 2)) for each in batches]
            table[f"{place}_pga_cmps2"] = np.concatenate(peaks)
        table["peak_strain_percent"] = self._found(PEAK_STRAIN)
        table["converged"] = self._found(UNCONVERGED) == 0
        table["overstrained"] = self._found(OVERSTRAINED) == 1
        return table

    @property
    def by_depth(self) -> pd.DataFrame:
        """A row for each motion and depth, with the peak shear strain and the cyclic stress ratio."""
        depths = self.soil.depths
        table = pd.DataFrame(
            {"record": np.repeat(self.names, len(depths)), "depth_m": np.tile(depths, len(self.names))}
        )
        table["strain_percent"] = np.transpose([self._found(strain_name(depth)) for depth in depths]).ravel()
        table["csr"] = np.transpose([self._found(csr_name(depth)) for depth in depths]).ravel()
        return table

    @property
    def spectra(self) -> pd.DataFrame:
        """A row for each horizontal and period, with the 5%-damped SA of the input, the surface and any `depth_m`."""
        names, parts = [f"SA({period})" for period in _PERIODS], []
        motions = {f"{place}_cmps2": _singly(batches) for place, batches in self._places().items()}
        for number, record in enumerate(self.names):
            spectra = {column: measure(each[number], names).to_numpy() for column, each in motions.items()}
            for row, component in enumerate(TRACES[: min(len(spectra["input_cmps2"]), 2)]):
                where = {"record": record, "component": component, "period_s": _PERIODS}
                parts.append(pd.DataFrame(where | {column: values[row] for column, values in spectra.items()}))
        return pd.concat(parts, ignore_index=True)

    def write(self, out: str | Path, *, format: str = "at2", overwrite: bool = False) -> None:
        """Write the motions at `depth_m`, a manifest with their strains and stress ratios, and `spectra`.

        Parameters
        ----------
        out
            The folder to write.
        format
            That of the waveform files: at2, opensees, mseed or seisbench.
        overwrite
            Replace an earlier export there.
        """
        from gmgm.files.tables import write_csv
        from gmgm.hazard.exports.folder import export_folder
        from gmgm.hazard.exports.waveform_files import check_format, write_waveforms

        form, table = check_format(format), self.summary.assign(depth_m=self.depth_m)
        for depth in self.soil.depths:
            table[f"strain_percent_at_{depth:g}m"] = self._found(strain_name(depth))
        for depth in self.soil.depths:
            table[f"csr_at_{depth:g}m"] = self._found(csr_name(depth))
        rows = [{"motion": number} | row for number, row in enumerate(table.to_dict("records"))]
        note = {"soil": self.soil.model_dump(mode="json"), "depth_m": self.depth_m} | as_fields(self.warnings)
        with export_folder(Path(out).expanduser(), overwrite, **note) as folder:
            write_waveforms(zip(rows, _singly(self._at_depth), strict=True), form, folder)
            write_csv(folder / "spectra.csv", self.spectra)

    def _places(self) -> dict[str, list[Motions]]:
        return {"input": self._rock, "surface": self._surface} | ({"at_depth": self._at_depth} if self.depth_m else {})

    def _found(self, name: str) -> np.ndarray:
        return np.concatenate([each.byproducts[name] for each in self._surface])

    def _joined(self, batches: list[Motions]) -> Motions:
        if len(batches) == 1:
            return batches[0]
        from gmgm.datasets.measured import as_one_batch

        joined = as_one_batch(dict(zip(self.names, batches, strict=True)))
        return replace(joined, byproducts={name: self._found(name) for name in byproduct_units(self.soil)})


def site_response(
    motions: Motions | str | Path | Sequence[str | Path],
    soil: Mapping[str, Any] | str | Path,
    *,
    depth_m: float = 0.0,
    profile: str | None = None,
    seed: int = 1,
    unit: str | None = None,
    dt: float | None = None,
) -> SiteResponse:
    """Take rock motions through a one-dimensional soil column.

    Each horizontal component goes through it alone, and the vertical passes unchanged. A motion keeps its length, so
    end a short one with zeros if the soil would still be ringing.

    Parameters
    ----------
    motions
        Accelerograms in cm/s^2; or record files, folders or archives, each of which is run at its own time step.
        If the soil's `input` is "within", a station's borehole sensor is read in place of that at its surface.
    soil
        A job's `[soil]` table as a dictionary, or a TOML file that holds one.
    depth_m
        A depth in the soil at which to find the motions too.
    profile
        The name of the profile to use, if the table has several.
    seed
        The same seed gives the same random profiles, if the table has a `variation`.
    unit, dt
        The unit, such as "g" or "gal", and the time step in s, of those files that state none.

    Returns
    -------
    SiteResponse
        Its `surface` and `at_depth` are `Motions`. Its `summary`, `by_depth` and `spectra` are tables.
    """
    column = _chosen(read_soil(soil), profile)
    check_depth(column, depth_m)
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"{option('seed')} is {seed!r}. Give a whole number of 0 or more.")
    names, rock, found = _inputs(motions, column, unit, dt)
    _check_motions(names, rock)
    strongest = max(abs(batch.acceleration).max(initial=0) for batch in rock)
    if 0 < strongest < _WEAKEST_CMPS2 and (unit or isinstance(motions, Motions)):
        text = (
            f"The strongest motion reaches only {strongest:.2g} cm/s^2. Check its unit, because a motion in g that is "
            "taken for cm/s^2 does not soften the soil."
        )
        found.append(CodedWarning("implausible-amplitudes", text, 1.0 if column.method == "linear" else 2.0))

    def at(depth: float) -> list[Motions]:
        batches, first = [], 0
        for batch in rock:
            rows = range(first, first + len(batch)) if column.variation else ()
            batches.append(respond(batch, column, depth, [np.random.default_rng([seed, row]) for row in rows]))
            first += len(batch)
        return batches

    surface = at(0)
    response = SiteResponse(column, names, depth_m, [], rock, surface, at(depth_m) if depth_m else surface)
    response.warnings.extend(worst_first([*found, *column_warnings(column), *_motion_warnings(response)]))
    for warning in response.warnings:
        if warning.factor > 1:
            warnings.warn(warning, stacklevel=2)
    return response


def _chosen(soil: Soil, profile: str | None) -> Soil:
    columns = {name.casefold(): column for name, _, column in soil.alternatives()}
    names = [each.name for each in soil.profiles]
    if profile is None and len(columns) > 1:
        raise InputError(f"The soil has the profiles {some(names, quoted=True)}. Name one with {option('profile')}.")
    if profile is None:
        return next(iter(columns.values()))
    if profile.strip().casefold() not in columns:
        advice = suggest(profile, names) if names else f"It has one only, so leave out {option('profile')}."
        raise InputError(f"The soil has no profile '{profile}'. {advice}")
    return columns[profile.strip().casefold()]


def _inputs(
    motions: Any, soil: Soil, unit: str | None, dt: float | None
) -> tuple[tuple[str, ...], list[Motions], list[CodedWarning]]:
    if isinstance(motions, Motions):
        if unit is not None or dt is not None:
            raise InputError("unit and dt are for files. Motions are in cm/s^2, and have their own time step.")
        if not len(motions):
            raise InputError("There are no motions. Give at least one.")
        return getattr(motions, "names", ()) or tuple(map(str, range(len(motions)))), [motions], []
    given = [motions] if isinstance(motions, str | Path) else motions
    if not isinstance(given, Sequence) or not given or not all(isinstance(each, str | Path) for each in given):
        raise InputError("Give record files, or gmgm.Motions(acceleration, dt) with accelerations in cm/s^2.")

    from gmgm.datasets.building.inputs import check_exist
    from gmgm.datasets.measured import read_files

    paths = [Path(each).expanduser() for each in given]
    check_exist(paths)
    records, left_out = read_files(paths, unit, dt=dt, borehole=soil.input == "within")
    faults = [f"{each.name} {each.reason}" for each in left_out if not each.routine or not records]
    if not records:
        raise InputError(f"No record could be read. {' '.join(faults[:5]) or 'Check the path.'}")
    found = [CodedWarning("rows-left-out", f"Left out: {fault}", 1.01) for fault in faults]
    return tuple(records), list(records.values()), found


def _check_motions(names: tuple[str, ...], batches: list[Motions]) -> None:
    for name, motion in zip(names, _singly(batches), strict=True):
        if not 0.0001 <= motion.dt <= _LONGEST_STEP_S:
            raise InputError(f"Motion {name} has a time step of {motion.dt:g} s. Resample it to 0.0001 to 0.1 s.")
        if not 1 <= motion.acceleration.shape[1] <= len(TRACES):
            raise InputError(f"The motions have {motion.acceleration.shape[1]} components. Give H1, H2 and V at most.")
        peak = abs(motion.acceleration).max(initial=0)
        if not np.isfinite(peak):
            raise InputError(f"Motion {name} holds NaN or infinity. Mend it or leave it out.")
        if peak > _STRONGEST_G * G:
            raise InputError(f"Motion {name} reaches {peak / G:.3g} g, which no ground has. Check its unit.")


def _motion_warnings(response: SiteResponse) -> list[CodedWarning]:
    table, found = response.summary, []
    failed, strained = table.record[~table.converged], table.record[table.overstrained]
    if len(failed):
        text = f"The analysis did not converge for {len(failed)} of {len(table)} motions ({some(failed)})."
        found.append(CodedWarning("soil-unconverged", f"{text} {unconverged_remedy(response.soil)}", 1.1))
    if len(strained):
        text = (
            f"The soil is strained too far by {len(strained)} of {len(table)} motions ({some(strained)}), "
            f"up to {table.peak_strain_percent.max():.2g}%."
        )
        found.append(CodedWarning("soil-overstrained", f"{text} {overstrained_remedy(response.soil)}", 1.3))
    return found


def _singly(batches: list[Motions]) -> list[Motions]:
    return [
        Motions(batch.acceleration[row : row + 1, :, :length], batch.dt)
        for batch in batches
        for row, length in enumerate(batch.lengths)
    ]
