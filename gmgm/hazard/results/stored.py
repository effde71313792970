"""A run's folder: its tables, its catalogues, and any of its waveforms again."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from gmgm import progress
from gmgm.errors import GmgmError, InputError, suggest
from gmgm.files.atomic import read_json, verify
from gmgm.files.tables import unguarded
from gmgm.hazard.curves.classical import ClassicalCurve, Nodes
from gmgm.hazard.curves.curve import Curve, MeanCurve
from gmgm.hazard.curves.sampled import SampledCurve
from gmgm.hazard.job import tree
from gmgm.hazard.job.quantities import measure_all
from gmgm.hazard.job.settings import MEAN, Job, parse_job
from gmgm.hazard.sampling.loop import stream_key
from gmgm.hazard.sampling.waveforms import Measurer
from gmgm.models.card import Card, read_card
from gmgm.motions import Motions, WaveformModel

FORMAT_VERSION = 1
RUN, UNFINISHED = "run.json", "unfinished"
TABLES = ("curves", "levels", "uhs", "disaggregation", "fractiles", "spread", "convergence")


class Stored:
    """The contents of an output folder, for the code that summarises, exports and reports it."""

    def __init__(self, folder: Path, run: dict[str, Any], own: Mapping[str, WaveformModel] | None = None) -> None:
        self.folder, self.run, self.own = folder, run, own or {}
        self.job: Job = parse_job(run["job"], folder / RUN)
        self.leaves = tree.leaves(self.job)
        self._events: dict[tuple[int, str], pd.DataFrame] = {}
        self._integrals: dict[tuple[int, str], tuple[list[Nodes], list[str], list[np.ndarray]]] = {}
        self._models: dict[str, WaveformModel] = {}
        self._verified: set[str] = set()

    @classmethod
    def open(cls, folder: Path, own: Mapping[str, WaveformModel] | None = None) -> "Stored":
        if not (folder / RUN).exists() and (folder / UNFINISHED).is_dir():
            raise InputError(f"The run in {folder} is unfinished. Give its `gmgm hazard` command again to resume it.")
        return cls(folder, read_json(folder / RUN, "hazard result", FORMAT_VERSION), own)

    @cached_property
    def weights(self) -> dict[str, float]:
        return {leaf.label: leaf.weight for leaf in self.leaves if leaf.weight > 0}

    def table(self, name: str) -> pd.DataFrame:
        if name not in TABLES:
            raise InputError(f"There is no table '{name}'. {suggest(name, TABLES)}")
        text = dict.fromkeys(["branch", "source", "site", "measure", "unit", "note"], str)
        file = self.folder / f"{name}.csv"
        table = pd.read_csv(file, dtype=text, keep_default_na=False, na_values=[""])
        for column in table.columns.intersection(list(text)):
            table[column] = table[column].fillna("").map(unguarded).astype(str)
        return table

    def site_number(self, name: str | None) -> int:
        names = [site.name for site in self.job.sites]
        return names.index(_choose(name, names, "site"))

    def waveform_leaf(self, label: str | None) -> tree.Leaf:
        leaves = {leaf.label: leaf for leaf in self.leaves if leaf.gmm is None}
        if not leaves:
            raise InputError(
                f"{self.folder} has conventional branches only, and so no waveforms. Run a waveform model."
            )
        return leaves[_choose(label, list(leaves), "waveform branch")]

    def key(self, site: int, leaf: tree.Leaf) -> str:
        return stream_key(site, self.leaves.index(leaf))

    def read(self, site: int, leaf: tree.Leaf, columns: Sequence[str] | None = None, **options: Any) -> pd.DataFrame:
        """Columns of a catalogue, whose checksum is checked on first use."""
        key = self.key(site, leaf)
        entry = self.run["catalogues"][key]
        file = self.folder / "catalogues" / catalogue_name(key, entry["sha256"])
        if key not in self._verified:
            verify(file, entry["sha256"], "Restore it from a copy, or run the job again with --overwrite.")
            self._verified.add(key)
        return pd.read_parquet(file, columns=None if columns is None else list(columns), **options)

    def events(self, site: int, leaf: tree.Leaf) -> pd.DataFrame:
        """A catalogue without its measures, and with each source as an index."""
        if (key := (site, leaf.label)) not in self._events:
            table = self.read(site, leaf, ["cycle", "source", "mw", "rrup_km", "weight"])
            names = [source.name for source in leaf.sources]
            table["source"] = table["source"].astype("category").cat.set_categories(names).cat.codes
            self._events = _of_site(self._events, site) | {key: table}
        return self._events[key]

    def curves(self, site: int, measure: str) -> dict[str, Curve]:
        """The curve of each branch that gives the measure, and their mean if all that have weight do."""
        curves = {leaf.label: self._curve(site, leaf, measure) for leaf in self.leaves if leaf.gives(measure)}
        if set(self.weights) <= set(curves):
            curves[MEAN] = MeanCurve([curves[label] for label in self.weights], list(self.weights.values()))
        return curves

    def card(self, reference: str) -> Card | None:
        """The card of a saved model of the job, from the run's own copy."""
        identity = self.run["models"].get(reference, {})
        return read_card(tree.model_copy(self.folder, identity)) if identity.get("kind") == "saved" else None

    def measurer(self, site: int, leaf: tree.Leaf) -> Measurer:
        if leaf.branch.label not in self._models:
            identity = self.run["models"][leaf.branch.model]
            self._models[leaf.branch.label] = tree.open_waveform_model(leaf.branch, identity, self.folder, self.own)
        job = self.job
        return Measurer(self._models[leaf.branch.label], job.sites[site].vs30, tuple(job.levels), job.building)

    def replay(self, site: int, leaf: tree.Leaf, events: np.ndarray) -> Iterator[tuple[np.ndarray, Motions]]:
        """The waveforms of `events`, a block at a time, each with its places in `events`."""
        seeds = self.read(site, leaf, ["seed"])["seed"].to_numpy()
        if events.dtype.kind not in "iu" or ((events < 0) | (events >= len(seeds))).any():
            raise InputError(f"Events are numbered from 0 to {len(seeds) - 1}. Take them from the catalogue.")
        measurer = self.measurer(site, leaf)
        blocks = pd.Series(events).groupby(seeds[events], sort=False).indices
        with progress.track("Generating waveforms again", len(blocks)) as advance:
            for seed, places in blocks.items():
                rows = np.flatnonzero(seeds == seed)
                block = self.read(site, leaf, filters=[("event", ">=", rows[0]), ("event", "<=", rows[-1])])
                with threadpool_limits(1, "blas"):
                    whole = measurer.motions(block)
                motions = Motions(whole.acceleration[events[places] - rows[0]], whole.dt)
                name = measurer.measures[0]
                again = measure_all(motions, [name], measurer.building)[:, 0]
                check_same(leaf.label, again, block[name].to_numpy()[events[places] - rows[0]])
                yield places, motions
                advance(1)

    def _curve(self, site: int, leaf: tree.Leaf, measure: str) -> Curve:
        job = self.job
        if leaf.gmm is None:
            values, plain = self.read(site, leaf, [measure])[measure].to_numpy(), job.sampling.method == "plain"
            return SampledCurve(self.events(site, leaf), values, leaf.sources, job.years, self.run["cycles"], plain)
        if (site, leaf.label) not in self._integrals:
            nodes = [Nodes.of(source, job.sites[site], job.years) for source in leaf.sources]
            names = [name for name in job.levels if leaf.gives(name)]
            predictions = [n.predict(leaf.gmm, names, job.sites[site].vs30) for n in nodes]
            self._integrals = _of_site(self._integrals, site) | {(site, leaf.label): (nodes, names, predictions)}
        nodes, names, predictions = self._integrals[site, leaf.label]
        return ClassicalCurve(leaf.sources, nodes, [table[names.index(measure)] for table in predictions], job.years)


def catalogue_name(key: str, checksum: str) -> str:
    """With its checksum in its name, a new catalogue never replaces the one that run.json still names."""
    return f"{key}-{checksum[:8]}.parquet"


def check_same(branch: str, again: np.ndarray, stored: np.ndarray) -> None:
    # Loose enough for another processor's rounding, and far too tight for other random numbers.
    if not np.allclose(again, stored, rtol=5e-3, atol=0):
        raise GmgmError(
            f"{branch} no longer gives the waveforms of this run. Use the library versions in its run.json, and "
            "check that a model of your own draws all its random numbers from its seed."
        )


def _of_site(cache: dict[tuple[int, str], Any], site: int) -> dict[tuple[int, str], Any]:
    """Only one site's tables are held at a time."""
    return {key: value for key, value in cache.items() if key[0] == site}


def _choose(name: str | None, names: Sequence[str], what: str) -> str:
    if name is None and len(names) > 1:
        raise InputError(f"This run has more than one {what}. Name one: {', '.join(names)}.")
    if name is not None and name not in names:
        raise InputError(f"This run has no {what} '{name}'. {suggest(name, names)}")
    return name or names[0]
