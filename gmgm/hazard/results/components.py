"""The horizontal component that a result's measures are of."""

from collections.abc import Iterable

from gmgm.hazard.job.models import component_of
from gmgm.hazard.job.tree import Predictor
from gmgm.hazard.results.stored import Stored

ARBITRARY = "one arbitrary component"


def component_name(stored: Stored, predictor: Predictor) -> str:
    """That of one model's measures, but for those that name their own."""
    if predictor.gmm:
        return predictor.gmm.component
    identity = stored.run["models"][predictor.branch.model]
    return component_of(stored.job, identity) if identity.get("components", 1) > 1 else ARBITRARY


def stated_component(stored: Stored, predictors: Iterable[Predictor]) -> str:
    """That of some models' measures, but for those that name their own, for an export to state."""
    return " and ".join(dict.fromkeys(component_name(stored, predictor) for predictor in predictors))
