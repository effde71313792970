"""Seismic sources, typed in a job or read from NRML, and the ruptures that they give at a site.

`model.py` joins the two kinds and their logic trees. `shapes/` places and measures ruptures, `blocks.py` makes a table
of each source's, and `at_site.py` holds them all.
"""

from gmgm.hazard.sources.at_site import LeftOut, SiteSource, SiteSources
from gmgm.hazard.sources.model import SourceFile, SourceModel, SourcePath
from gmgm.hazard.sources.processes import Processes
from gmgm.hazard.sources.ruptures import Ruptures
from gmgm.hazard.sources.site import Site
from gmgm.hazard.sources.typed.source import Source

__all__ = [
    "LeftOut",
    "Processes",
    "Ruptures",
    "Site",
    "SiteSource",
    "SiteSources",
    "Source",
    "SourceFile",
    "SourceModel",
    "SourcePath",
]
