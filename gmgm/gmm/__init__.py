"""Conventional ground-motion models.

A rupture with a rake gets its true geometry. One without is reduced to Mw, Rrup and Vs30, as in Appendix B of Matsumoto
et al. (2025). A new model is one file and one line in `GMMS`.
"""

from gmgm.errors import InputError, suggest
from gmgm.gmm.base import Gmm, Scenarios
from gmgm.gmm.mf13 import MF13
from gmgm.gmm.nga_west2 import ASK14, BSSA14, CB14, CY14
from gmgm.gmm.sm99 import SM99

GMMS: dict[str, type[Gmm]] = {model.__name__: model for model in (SM99, MF13, ASK14, BSSA14, CB14, CY14)}


def get_gmm(name: str, region: str | None = None) -> Gmm:
    if name.strip().upper() not in GMMS:
        raise InputError(f"'{name}' is not a conventional model. {suggest(name, GMMS)}")
    return GMMS[name.strip().upper()](region)


__all__ = ["GMMS", "Gmm", "Scenarios", "get_gmm"]
