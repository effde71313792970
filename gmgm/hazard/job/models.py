"""The models that a job names: what each is, whether it gives what is asked, and how it is opened."""

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NotRequired

from typing_extensions import TypedDict

from gmgm.errors import InputError, suggest
from gmgm.gmm import GMMS
from gmgm.hazard.job.quantities import split_component
from gmgm.hazard.job.settings import Branch, Job
from gmgm.hazard.job.tree import Predictor
from gmgm.models.card import CARD, WEIGHTS
from gmgm.models.chain import Chain
from gmgm.models.matched import MatchedModel
from gmgm.models.user_network import member_of
from gmgm.models.wrapping import chain_of
from gmgm.motions import WaveformModel
from gmgm.motions.components import default_component, require_component

SIMULATOR = "simulator"

Identity = TypedDict(
    "Identity",
    {
        "kind": Literal["gmm", "saved", "simulator", "python"],
        "name": NotRequired[str | None],  # and version: in the registry
        "version": NotRequired[int | None],
        "class": NotRequired[str],  # of a Python object
        "gmm": NotRequired[str],  # of an object from `with_amplitudes`
        "checksum": NotRequired[str | None],
        "components": NotRequired[int],  # if more than one
        "conditions": NotRequired[list[str]],  # beside Mw, Rrup and Vs30
    },
)


@dataclass(frozen=True)
class ModelFiles:
    """A saved model as its bytes, which each worker opens on a device of its own."""

    branch: Branch
    member: int | None
    card: bytes = field(repr=False)
    weights: bytes = field(repr=False)

    def open(self) -> Chain:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            Path(folder, CARD).write_bytes(self.card)
            Path(folder, WEIGHTS).write_bytes(self.weights)
            return branch_chain(_open_saved(self.branch, Path(folder)), self.branch, self.member)


def branch_chain(model: object, branch: Branch, member: int | None = None) -> Chain:
    """The chain of a branch's model, or of one member of its ensemble, without the job's own stages."""
    if member is not None and branch.members:
        model = member_of(model, branch.model, branch.members, member)
    return chain_of(model, branch.model, given=bool(branch.amplitudes))


def resolve_models(
    job: Job, own: Mapping[str, WaveformModel], origin: object, beside: Path | None
) -> tuple[dict[str, Identity], dict[str, Path]]:
    """What each model of the job is, and the folders of the saved ones. An alias is looked up here, once.

    A model folder is looked for `beside` the job file first.
    """
    identities: dict[str, Identity] = {}
    folders: dict[str, Path] = {}
    for number, branch in enumerate(job.branches, start=1):
        reference, where = branch.model, f"{origin}: branches[{number}]"
        if reference not in identities:
            identities[reference], folder = _identify(reference, own, where, beside)
            folders |= {reference: folder} if folder else {}
        if branch.amplitudes or branch.members:
            model = _open_saved(branch, folders[reference]) if reference in folders else own.get(reference)
            try:
                branch_chain(model or _simulator(), branch, 0)
            except InputError as error:
                raise InputError(f"{where}.{'amplitudes' if branch.amplitudes else 'members'}: {error}") from None
    check_components(job, identities, origin)
    return identities, folders


def check_components(job: Job, identities: Mapping[str, Identity], origin: object) -> None:
    """Stop a job that asks a waveform model for a component that it lacks."""
    for reference, identity in identities.items():
        asked = {"component": component_of(job, identity)}
        if job.orientation == "fault":
            asked["orientation"] = "H2"
        for name in job.levels:
            _, named = split_component(name)
            if named:
                asked[f"measures: {name}"] = named
        for where, component in asked.items() if identity["kind"] != "gmm" else ():
            require_component(component, identity.get("components", 1), f"{origin}: {where}: the model {reference}")


def component_of(job: Job, identity: Identity) -> str:
    """The component of a waveform model's measures, but for those that name their own."""
    return job.component or default_component(identity.get("components", 1))


def model_copy(out: Path, identity: Identity) -> Path:
    """Where a run keeps a saved model, so that its folder stands alone."""
    return out / "models" / str(identity["checksum"])[:12]


def model_files(predictor: Predictor, identity: Identity, out: Path) -> ModelFiles | None:
    if identity["kind"] != "saved":
        return None
    card, weights = ((model_copy(out, identity) / name).read_bytes() for name in (CARD, WEIGHTS))
    return ModelFiles(predictor.branch, predictor.member, card, weights)


def open_waveform_model(
    branch: Branch, identity: Identity, out: Path, own: Mapping[str, WaveformModel]
) -> WaveformModel:
    """The model of a branch, from the copy in the output folder."""
    if identity["kind"] == "python":
        if branch.model not in own:
            raise InputError(
                f"'{branch.model}' is a Python object, which {out} cannot hold. Pass it again in `models`."
            )
        return own[branch.model]
    if identity["kind"] == SIMULATOR:
        return _simulator()
    model = _open_saved(branch, model_copy(out, identity))
    if model.card.checksum != identity["checksum"]:
        raise InputError(f"{model_copy(out, identity)} is not the model {str(identity['checksum'])[:12]}. Restore it.")
    return model


def _simulator() -> WaveformModel:
    from gmgm.models.simulator import Simulator

    return Simulator()


def _open_saved(branch: Branch, folder: Path) -> Any:
    from gmgm.models.model import open_model

    model = open_model(folder, branch.model)
    return model.with_tolerance(**branch.tolerance.model_dump()) if branch.tolerance else model


def _identify(
    reference: str, own: Mapping[str, WaveformModel], where: str, beside: Path | None
) -> tuple[Identity, Path | None]:
    identity: Identity
    if reference.upper() in GMMS:
        if reference in own:
            raise InputError(f"models: '{reference}' is a conventional model's name. Give your own another.")
        return {"kind": "gmm"}, None
    if reference in own:
        model, folder = own[reference], None
        abilities = chain_of(model, reference, given=isinstance(model, MatchedModel)).abilities
        checksum = abilities.card.checksum if abilities.card else None
        identity = {"kind": "python", "class": type(model).__qualname__, "checksum": checksum}
        if isinstance(model, MatchedModel):
            identity["gmm"] = model.gmm.name
        components, conditions = abilities.components, abilities.conditions
    elif reference.lower() == SIMULATOR:
        return {"kind": "simulator"}, None
    else:
        from gmgm.registry import models

        nearby = (beside or Path()) / reference
        try:
            found = models.resolve(nearby if (nearby / CARD).is_file() else reference)
        except models.UnknownModelError:
            choices = [*GMMS, SIMULATOR, *own, *models.references()]
            raise InputError(f"{where}.model: there is no model '{reference}'. {suggest(reference, choices)}") from None
        identity = {"kind": "saved", "name": found.name, "version": found.version, "checksum": found.card.checksum}
        folder, components = found.folder, found.card.components
        conditions = tuple(found.card.training.get("conditions", ()))
    if conditions:
        identity["conditions"] = list(conditions)
    if components > 1:
        identity["components"] = components
    return identity, folder
