"""The logic tree: each model with each set of sources."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gmgm.errors import InputError, suggest
from gmgm.gmm import GMMS, Gmm, get_gmm
from gmgm.hazard.job.quantities import is_response, sa_period
from gmgm.hazard.job.settings import Branch, Job, weights_of
from gmgm.hazard.sources import Source
from gmgm.models.card import CARD
from gmgm.motions import WaveformModel

SIMULATOR = "simulator"


@dataclass(frozen=True, eq=False)
class Leaf:
    """One path through the tree. A comparison has no weight."""

    label: str
    weight: float
    branch: Branch
    sources: tuple[Source, ...]
    gmm: Gmm | None  # None for a waveform model

    def gives(self, measure: str) -> bool:
        return self.gmm is None or _refusal(self.gmm, measure) is None


def leaves(job: Job) -> list[Leaf]:
    variants = [("", 1.0, job.sources)]
    if job.source_branches:
        weights = weights_of(job.source_branches, "source_branches")
        variants = [(f" | {b.name}", w, job.sources_of(b)) for b, w in zip(job.source_branches, weights, strict=True)]
    models = dict(zip(job.branches, weights_of(job.branches, "branches"), strict=True))
    taken = {branch.label.upper() for branch in job.branches}
    models |= {Branch(model=name): 0.0 for name in job.compare if name.upper() not in taken}
    return [
        Leaf(branch.label + suffix, weight * share, branch, sources, _gmm(branch))
        for branch, weight in models.items()
        for suffix, share, sources in variants
    ]


def check_gmms(job: Job, origin: object) -> None:
    """Stop a job that asks a GMM for what it cannot give.

    A comparison just leaves out the kinds of measure that it lacks, and so does a branch with no spectra at all (SM99).
    """
    fields = {f"branches[{k}]": branch for k, branch in enumerate(job.branches, start=1)}
    for k, name in enumerate(job.compare, start=1):
        if name.upper() not in GMMS:
            raise InputError(f"{origin}: compare[{k}]: '{name}' is not a conventional model. {suggest(name, GMMS)}")
        fields[f"compare[{k}]"] = Branch(model=name)
    for field, branch in fields.items():
        try:
            gmm = _gmm(branch)
        except InputError as error:
            raise InputError(f"{origin}: {field}.region: {error}") from None
        if gmm is None:
            if branch.region:
                raise InputError(f"{origin}: {field}.region: only a conventional model has regions. Remove it.")
            continue
        for name in job.levels:
            spectral, listed = sa_period(name) is not None, name in job.listed
            needed = (spectral and len(gmm.periods) > 0) or (branch in job.branches and (listed or not spectral))
            if needed and (reason := _refusal(gmm, name)):
                table = "measures" if listed else "spectra.periods" if spectral else "building"
                raise InputError(f"{origin}: {table}: {name} does not suit {field}: {reason}")


def resolve_models(
    job: Job, own: Mapping[str, WaveformModel], origin: object, beside: Path | None
) -> tuple[dict[str, dict[str, Any]], dict[str, Path]]:
    """What each model of the job is, and the folders of the saved ones. An alias is looked up here, once.

    A model folder is looked for `beside` the job file first.
    """
    identities: dict[str, dict[str, Any]] = {}
    folders: dict[str, Path] = {}
    for number, branch in enumerate(job.branches, start=1):
        reference = branch.model
        if reference in identities:
            continue
        if reference.upper() in GMMS:
            if reference in own:
                raise InputError(f"models: '{reference}' is a conventional model's name. Give your own another.")
            identities[reference] = {"kind": "gmm"}
        elif reference in own:
            kind = type(own[reference])
            checksum = getattr(getattr(own[reference], "card", None), "checksum", None)
            identities[reference] = {"kind": "python", "class": kind.__qualname__, "checksum": checksum}
        elif reference.lower() == SIMULATOR:
            identities[reference] = {"kind": SIMULATOR}
        else:
            from gmgm.registry import models

            nearby = (beside or Path()) / reference
            try:
                found = models.resolve(nearby if (nearby / CARD).is_file() else reference)
            except models.UnknownModelError:
                choices = [*GMMS, SIMULATOR, *own, *models.references()]
                problem = f"there is no model '{reference}'. {suggest(reference, choices)}"
                raise InputError(f"{origin}: branches[{number}].model: {problem}") from None
            identities[reference] = {
                "kind": "saved",
                "name": found.name,
                "version": found.version,
                "checksum": found.card.checksum,
            }
            folders[reference] = found.folder
    return identities, folders


def model_copy(out: Path, identity: Mapping[str, Any]) -> Path:
    """Where a run keeps a saved model, so that its folder stands alone."""
    return out / "models" / str(identity["checksum"][:12])


def open_waveform_model(
    branch: Branch, identity: Mapping[str, Any], out: Path, own: Mapping[str, WaveformModel]
) -> WaveformModel:
    """The model of a branch, from the copy in the output folder."""
    if identity["kind"] == "python":
        if branch.model not in own:
            raise InputError(
                f"'{branch.model}' is a Python object, which {out} cannot hold. Pass it again in `models`."
            )
        return own[branch.model]
    if identity["kind"] == SIMULATOR:
        from gmgm.models.simulator import Simulator

        return Simulator()
    from gmgm.models.model import open_model

    model = open_model(model_copy(out, identity), branch.model)
    if model.card.checksum != identity["checksum"]:
        raise InputError(f"{model_copy(out, identity)} is not the model {identity['checksum'][:12]}. Restore it.")
    return model.with_tolerance(**branch.tolerance.model_dump()) if branch.tolerance else model


def _refusal(gmm: Gmm, measure: str) -> str | None:
    if is_response(measure):
        return f"{gmm.name} gives no waveforms, so no building response. Use a waveform model."
    return gmm.refusal(measure)


def _gmm(branch: Branch) -> Gmm | None:
    return get_gmm(branch.model, branch.region) if branch.model.upper() in GMMS else None
