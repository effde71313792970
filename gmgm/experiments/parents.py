"""The registered model that a run starts from."""

from dataclasses import dataclass

from torch import Tensor

from gmgm.errors import InputError, option
from gmgm.experiments.config import Config
from gmgm.models.card import WEIGHTS, Card, Parent, read_card
from gmgm.models.choice import Network
from gmgm.models.tensors import load_tensors
from gmgm.registry.models import Resolved
from gmgm.registry.runs import Run

_TAG, _ARTIFACT = "gmgm.parent", "parent"
_FREE = {
    "samples",
    "crustal_samples",
    "synthesis",
    "package_version",
}  # keys of [model] that may differ from a parent's


@dataclass(frozen=True)
class Start:
    """A parent's card and weights, and the lineage of the models that come from it."""

    card: Card
    weights: dict[str, Tensor]
    lineage: tuple[Parent, ...]


def network_of(parent: Resolved) -> dict[str, object]:
    """The parent's [model] table, as a new configuration would have to give it."""
    network = Network.model_validate(parent.card.network).model_dump(exclude={"package_version"})
    return {"time_axis": "fixed"} | network if network["preset"] == "triaxial" else network


def check(config: Config, parent: Resolved) -> None:
    theirs = network_of(parent)
    ours = ({"time_axis": "fixed"} if config.model.preset == "triaxial" else {}) | config.model.model_dump()
    for key in sorted((ours.keys() | theirs.keys()) - _FREE):
        if ours.get(key) != theirs.get(key):
            raise InputError(
                f"model.{key} is {ours.get(key)!r}, but {parent} has {theirs.get(key)!r}, so its weights do not fit. "
                f"Leave [model] out of the configuration, or give another model with {option('start_from')}."
            )


def remember(run: Run, parent: Resolved) -> None:
    """The run keeps a copy, so that it resumes whatever becomes of the parent."""
    run.upload(parent.folder, _ARTIFACT)
    run.set_tag(_TAG, {"reference": str(parent), "checksum": parent.card.checksum})


def of(run: Run) -> Start | None:
    kept = run.json_tag(_TAG)
    if not kept:
        return None
    with run.download(_ARTIFACT) as folder:
        card = read_card(folder)
        lineage = (*card.lineage, Parent("trained", kept["reference"], kept["checksum"]))
        return Start(card, load_tensors(folder / WEIGHTS), lineage)


def checksum_of(run: Run) -> str | None:
    return (run.json_tag(_TAG) or {}).get("checksum")
