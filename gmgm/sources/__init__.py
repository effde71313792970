"""Seismic sources, typed in a job or read from NRML, and the ruptures that they give at a site.

`model.py` joins the two kinds and their logic trees. `shapes/` places and measures ruptures, `blocks.py` makes a table
of each source's, and `at_site.py` holds them all.
"""

from gmgm.sources.at_site import LeftOut, SiteSource, SiteSources
from gmgm.sources.model import SourceFile, SourceModel, SourcePath
from gmgm.sources.processes import Processes
from gmgm.sources.ruptures import Ruptures
from gmgm.sources.site import Site
from gmgm.sources.typed.source import Source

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
