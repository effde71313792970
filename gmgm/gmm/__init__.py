"""Published ground-motion models (GMMs). docs/gmms.md lists their inputs, regions and assumptions.

A rupture with a rake gets its true geometry. One without is reduced to Mw, Rrup and Vs30, as in Appendix B of Matsumoto
et al. (2025). A new model is one file and one entry in `_MODELS`.
"""

from gmgm.errors import InputError, suggest
from gmgm.gmm.ab06 import AB06
from gmgm.gmm.base import Gmm, Scenarios
from gmgm.gmm.bc_hydro import BCHydro
from gmgm.gmm.japan import in_japan
from gmgm.gmm.mf13 import MF13
from gmgm.gmm.nga_west2 import ASK14, BSSA14, CB14, CY14
from gmgm.gmm.parker20 import Parker20
from gmgm.gmm.sm99 import SM99

_MODELS: tuple[type[Gmm], ...] = (SM99, MF13, ASK14, BSSA14, CB14, CY14, BCHydro, Parker20, AB06)
GMMS = {model.__name__.upper(): model for model in _MODELS}  # look a name up in upper case


def gmm_names(tectonics: str | None = None) -> list[str]:
    """The names of the GMMs as they are written: all of them, or those for one tectonic setting."""
    return [model.__name__ for model in _MODELS if tectonics is None or tectonics in model.settings]


def get_gmm(name: str, region: str | None = None, tectonics: str | None = None) -> Gmm:
    """Look a GMM up by its name.

    Parameters
    ----------
    name
        Such as "CY14", in any case.
    region
        One of the GMM's `regions`. The default is the first of them.
    tectonics
        "interface" or "intraslab", which a subduction GMM needs. The others have one setting each, "crustal" or
        "stable", which may be left out.
    """
    return _model(name)(region, tectonics)


def default_region(name: str, lon: float | None, lat: float | None) -> str:
    """The region of a GMM for a job that names none, given the site's coordinates in degrees.

    ASK14 and BSSA14 are Japan's for a site in Japan and, as in Matsumoto et al. (2025), for a site with no coordinates.
    Elsewhere they are global. The default of every other GMM does not depend on the site.
    """
    model = _model(name)
    abroad = lon is not None and lat is not None and not in_japan(lon, lat)
    return "global" if abroad and "global" in model.regions else model.regions[0]


def _model(name: str) -> type[Gmm]:
    if name.strip().upper() not in GMMS:
        raise InputError(f"'{name}' is not a ground-motion model (GMM) of gmgm. {suggest(name, gmm_names())}")
    return GMMS[name.strip().upper()]


__all__ = ["GMMS", "Gmm", "Scenarios", "default_region", "get_gmm", "gmm_names"]
