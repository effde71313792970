"""A run's folder, opened: its tables, its catalogues, its curves and its models."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from gmgm.errors import InputError, suggest
from gmgm.files.atomic import verify
from gmgm.files.tables import unguarded
from gmgm.hazard.curves.curve import Curve
from gmgm.hazard.curves.prediction import CONTROL, from_table
from gmgm.hazard.curves.rates import Rates
from gmgm.hazard.curves.site import MeasuredEvents, SiteCurves
from gmgm.hazard.job import models, stages
from gmgm.hazard.job.conditions import MEDIAN, SIGMA
from gmgm.hazard.job.settings import MEAN, Job, parse_job
from gmgm.hazard.job.tree import Predictor, Tree, own_gmm_checksums
from gmgm.hazard.results.record import RUN, UNFINISHED, RunRecord, StoredFile, file_name, read_run, source_copy
from gmgm.hazard.sampling.streams import SOURCES
from gmgm.hazard.sampling.waveforms import Measurer
from gmgm.models.card import Card, read_card
from gmgm.models.chain import Chain
from gmgm.motions import WaveformModel
from gmgm.warnings import CodedWarning, from_fields

TABLES: tuple[str, ...] = ("curves", "levels", "uhs", "disaggregation", "fractiles", "spread", "convergence")
TABLES += ("scenarios", "epsilons", "amplitudes")  # which results of format 2 lack
SOIL_TABLES = ("amplification", "depth_levels", "depth_curves", "depth_magnitudes")  # of a job with [soil]
_INNER_COLUMNS = ["cell", "chance", "process", "fingerprint"]  # of a catalogue, which only the estimator and replay use


class Stored:
    """The contents of an output folder, for the code that summarises, exports and reports it."""

    def __init__(
        self, folder: Path, run: RunRecord, own: Mapping[str, WaveformModel] | None = None, tree: Tree | None = None
    ) -> None:
        self.folder, self.run, self.own, self._tree = folder, run, own or {}, tree
        self.job: Job = tree.job if tree else parse_job(run["job"], folder / RUN)
        self._curves: SiteCurves | None = None  # only one site's tables are held at a time
        self._samples: dict[str, MeasuredEvents] = {}
        self._rates: dict[str, Rates] = {}
        self._models: dict[str, WaveformModel] = {}
        self._chains: dict[str, Chain] = {}
        self._verified: set[Path] = set()

    @classmethod
    def open(cls, folder: Path, own: Mapping[str, WaveformModel] | None = None) -> "Stored":
        if not (folder / RUN).exists() and (folder / UNFINISHED).is_dir():
            raise InputError(f"The run in {folder} is unfinished. Give its `gmgm hazard` command again to resume it.")
        return cls(folder, read_run(folder), own)

    @property
    def tree(self) -> Tree:
        if self._tree is None:
            copy = self.run["source_model"]
            folder = source_copy(self.folder, copy) if copy else self.folder
            tree = Tree(self.job, folder, self.own, copy["file"] if copy else None, "table_reader" not in self.run)
            if copy and tree.sources.checksum != copy["checksum"]:
                raise InputError(f"{folder} is not the source model {copy['checksum'][:12]} of this run. Restore it.")
            self._check_own_gmms(tree)
            self._tree = tree
        return self._tree

    @cached_property
    def weights(self) -> dict[str, float]:
        """Of the leaves that make the mean."""
        return {leaf.label: weight for leaf, weight in self.tree.mixtures[MEAN].items()}

    @cached_property
    def component(self) -> str | None:
        """That of the waveforms' measures which name none; None for one arbitrary component, or for several."""
        sampled = [identity for identity in self.run["models"].values() if identity["kind"] != "gmm"]
        paired = sampled and all(identity.get("components", 1) > 1 for identity in sampled)
        return models.component_of(self.job, sampled[0]) if paired else self.job.component

    def table(self, name: str) -> pd.DataFrame:
        if name not in TABLES + SOIL_TABLES:
            raise InputError(f"There is no table '{name}'. {suggest(name, TABLES + SOIL_TABLES)}")
        if name in SOIL_TABLES and self.job.soil is None:
            raise InputError(f"{self.folder} has no soil column, and so no {name}.csv. Add [soil] to its job.")
        text = dict.fromkeys(["branch", "source", "site", "measure", "unit", "note", "region"], str)
        file = self.folder / f"{name}.csv"
        if self.run["format_version"] < 3 and name in TABLES[-3:]:
            raise InputError(
                f"{self.folder} is from before there was a {name}.csv. `gmgm extend` with any measure writes it."
            )
        table = pd.read_csv(file, dtype=text, keep_default_na=False, na_values=[""])
        for column in table.columns.intersection(list(text)):
            table[column] = table[column].fillna("").map(unguarded).astype(str)
        return table

    def site_number(self, name: str | None) -> int:
        names = [site.name for site in self.job.sites]
        return names.index(choose(name, names, "site"))

    def catalogues(self, site: int) -> dict[str, tuple[str, int | None]]:
        """The key of each catalogue of a site by its label. A bank is there for each path too, with that path."""
        found: dict[str, tuple[str, int | None]] = {}
        for key in self._keys[site].values():
            entry = self.run["catalogues"][key]
            found[entry["branch"]] = key, None
            if entry["path"] is None and len(self.tree.paths) > 1:
                for path in range(len(self.tree.paths)):
                    found[self.tree.label((self.predictor(key),), path)] = key, path
        return found

    def find(self, branch: str | None = None, site: str | None = None) -> tuple[str, int | None]:
        """The catalogue that a user names, as in `catalogues`."""
        number = self.site_number(site)
        found = self.catalogues(number)
        if not found:
            raise InputError(
                f"{self.folder} has conventional branches only, and so no waveforms. Run a waveform model."
            )
        if branch is None and len(self._keys[number]) == 1:
            return next(iter(found.values()))
        return found[choose(branch, list(found), "waveform branch")]

    def key(self, site: int, predictor: Predictor, path: int) -> str:
        keys = self._keys[site]
        return keys.get((predictor.label, None)) or keys[predictor.label, path]

    def predictor(self, key: str) -> Predictor:
        return next(p for p in self.tree.predictors if p.label == self.run["catalogues"][key]["model"])

    def read(self, key: str, columns: Sequence[str] | None = None, **options: Any) -> pd.DataFrame:
        """Columns of a catalogue, as stored."""
        return pd.read_parquet(self._file(key, self.run["catalogues"][key]), columns=columns, **options)

    def rows(self, key: str, kept: np.ndarray) -> pd.DataFrame:
        """The rows of a catalogue at which `kept` is true. A filter of `read` would hold most of the file meanwhile."""
        with pq.ParquetFile(self._file(key, self.run["catalogues"][key])) as file:
            ends = np.cumsum([file.metadata.row_group(k).num_rows for k in range(file.num_row_groups)])
            masks = enumerate(np.split(kept, ends[:-1]))
            parts = [file.read_row_group(k).filter(mask) for k, mask in masks if mask.any()]
        return pa.concat_tables(parts).to_pandas()

    def catalogue(self, key: str, path: int | None = None) -> pd.DataFrame:
        """A catalogue as users see it. A bank has the weights and sources of the paths' mean, or those of one path."""
        table = self.read(key)
        if path is not None:
            rates, cell = self.rates(key), table["cell"].to_numpy()
            table["weight"] = rates.total(path)[cell] * table["chance"]
            drawn = rates.draw_sources(path, cell, np.random.default_rng([self.job.seed, SOURCES, path]))
            table["source"] = table["source"].astype(str).mask(drawn >= 0, np.array(rates.source_names)[drawn])
            table["source"] = pd.Categorical(table["source"], rates.source_names)
        inner = [name for name in table if name in _INNER_COLUMNS or name.startswith((CONTROL, MEDIAN, SIGMA))]
        return table.drop(columns=inner)

    def rates(self, key: str) -> Rates:
        """What turns a catalogue's events into numbers of events, for each source and path."""
        entry = self.run["catalogues"][key]
        site, name = self.site_number(entry["site"]), entry["rates"]
        if name is None:
            return Rates.of_processes(self.tree.at(site), entry["path"] or 0)
        if name not in self._rates:
            table = pd.read_parquet(self._file(name, self.run["rates"][name]))
            table["source"] = pd.Categorical.from_codes(table["source"], self.run["rates"][name]["sources"])
            self._rates[name] = Rates(table, self.run["rates"][name]["cells"], lambda: self.tree.at(site))
        return self._rates[name]

    def sample(self, key: str) -> MeasuredEvents:
        if key not in self._samples:
            entry = self.run["catalogues"][key]
            sources = [source.name for source in self.tree.at(self.site_number(entry["site"])).sources]
            columns = ["cycle", "source", "mw", "rrup_km"]
            if entry["rates"]:
                columns += ["cell", "chance"]
            else:
                columns += ["weight", "process"] if self.job.source_model or self.job.rupture_table else ["weight"]
            events = self.read(key, columns)
            events["source"] = events["source"].astype("category").cat.set_categories(sources).cat.codes
            if not entry["rates"]:  # a typed source is one process
                events = events.assign(cell=events.get("process", events["source"]), chance=events["weight"])

            def column(name: str) -> np.ndarray:
                return np.asarray(self.read(key, [name])[name]) if len(events) else np.zeros(0, np.float32)

            predictions = {}
            if "margins" in entry:
                table = pd.read_parquet(self._file(f"{key}-margins", entry["margins"]))
                predictions = from_table(table, self.tree.truncation_of(self.predictor(key)))
            cycles, simulation = entry["cycles"], entry["simulation"]
            self._samples[key] = MeasuredEvents(events, column, self.rates(key), cycles, simulation, predictions)
        return self._samples[key]

    def site_curves(self, site: int) -> SiteCurves:
        if self._curves is None or self._curves.site != site:
            self._samples, self._rates = {}, {}
            self._curves = SiteCurves(self.tree, site, lambda model, path: self.sample(self.key(site, model, path)))
        return self._curves

    def curves(self, site: int, measure: str) -> dict[str, Curve]:
        """The curve of each leaf and branch that gives the measure, and the mean if all that have weight do."""
        return self.site_curves(site).of(measure, self.tree.mixtures)

    def byproduct_curves(self, site: int, name: str) -> dict[str, Curve]:
        """The same for a column that a stage gave, such as a strain in the soil, or "rock:PGA"."""
        return self.site_curves(site).of_byproduct(name, self.tree.mixtures)

    def has_waveforms(self, site: int) -> bool:
        """Whether any earthquake was drawn for a site."""
        return any(self.run["catalogues"][key]["events"] for key, _ in self.catalogues(site).values())

    def card(self, reference: str) -> Card | None:
        """The card of a saved model of the job, from the run's own copy."""
        identity = self.run["models"].get(reference)
        return read_card(models.model_copy(self.folder, identity)) if identity and identity["kind"] == "saved" else None

    def chain(self, predictor: Predictor) -> Chain:
        """The chain of a waveform predictor's model, without the job's own stages."""
        branch = predictor.branch
        if branch.label not in self._models:
            identity = self.run["models"][branch.model]
            self._models[branch.label] = models.open_waveform_model(branch, identity, self.folder, self.own)
        if predictor.label not in self._chains:
            self._chains[predictor.label] = models.branch_chain(self._models[branch.label], branch, predictor.member)
        return self._chains[predictor.label]

    def measurer(self, site: int, predictor: Predictor) -> Measurer:
        job, identity = self.job, self.run["models"][predictor.branch.model]
        records = self.run.get("stages", {}).get(predictor.branch.label, [])
        return Measurer(
            self.chain(predictor),
            stages.stages_from(records),
            job.sites[site].vs30,
            tuple(job.levels),
            job.building,
            models.component_of(job, identity),
            models.model_files(predictor, identity, self.folder),
            self.tree.truncation_of(predictor),
            stages.turning(records),
        )

    @property
    def changes_amplitudes(self) -> bool:
        """Whether a stage, such as a soil column, makes the motions stronger or weaker than their amplitudes were."""
        return any(map(stages.changes_amplitudes, self.run.get("stages", {}).values()))

    @property
    def warnings(self) -> list[CodedWarning]:
        return from_fields(self.run)

    def _check_own_gmms(self, tree: Tree) -> None:
        then = self.run.get("amplitudes", {})
        for label, checksum in own_gmm_checksums(tree, self.own).items() if then else ():
            if then.get(label, checksum) != checksum:
                raise InputError(
                    f"{self.folder} is a run in which your own GMM gave other amplitudes, in the branch {label}. "
                    "Pass the same object in `models`, or run the job again with this one."
                )

    @cached_property
    def _keys(self) -> list[dict[tuple[str, int | None], str]]:
        """For each site, the catalogues by their model and path."""
        keys: dict[str, dict[tuple[str, int | None], str]] = {site.name: {} for site in self.job.sites}
        for key, entry in self.run["catalogues"].items():
            keys[entry["site"]][entry["model"], entry["path"]] = key
        return list(keys.values())

    def _file(self, key: str, entry: StoredFile) -> Path:
        """A table of `catalogues/`, whose checksum is checked on first use."""
        file = self.folder / "catalogues" / file_name(key, entry["sha256"])
        if file not in self._verified:
            verify(file, entry["sha256"], "Restore it from a copy, or run the job again with --overwrite.")
            self._verified.add(file)
        return file


def choose(name: str | None, names: Sequence[str], what: str) -> str:
    if name is None and len(names) > 1:
        raise InputError(
            f"This run has more than one {what}. Name one: {', '.join(names[:12])}{', ...' * (len(names) > 12)}."
        )
    if name is not None and name not in names:
        raise InputError(f"This run has no {what} '{name}'. {suggest(name, names)}")
    return name or names[0]
