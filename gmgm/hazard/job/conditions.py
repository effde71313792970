"""What a waveform model is given for each event beside Mw and Rrup: further conditions, or a GMM's amplitudes.

Both are columns of the catalogue, so a waveform can be made again without the sources or the GMM.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gmgm.amplitudes.margins import HELD_MEASURES, Margins
from gmgm.errors import InputError
from gmgm.gmm import Gmm
from gmgm.gmm.fields import OF_SITE
from gmgm.hazard.job.quantities import split_component
from gmgm.models.conditions import CONDITIONS, category_key, columns_of, condition_column, meaning_of
from gmgm.motions.measures import from_published, parse_measure
from gmgm.motions.tectonics import TECTONICS
from gmgm.sources import Site, SiteSources
from gmgm.sources.rupture_table.gmm import TableGmm

MEDIAN, SIGMA, SETTING = "ln_median:", "sigma:", "tectonics"


def condition_values(at: SiteSources, site: Site, name: str) -> np.ndarray:
    """For each rupture, NaN where the job does not say."""
    ruptures = at.ruptures
    if name not in CONDITIONS:
        column, is_category, label = name.partition("=")
        stated = (site.conditions or {})[column]
        return np.full(len(ruptures), float(category_key(stated) == category_key(label) if is_category else stated))
    if name in OF_SITE:
        value = getattr(site, name)
        return np.full(len(ruptures), np.nan if value is None else value)
    # With no rake, the geometry is only assumed. A source may still state its depth, and have a place on the map.
    placed = np.array([bool(source.outlines) for source in at.sources])[ruptures.source]
    stated = {"zhyp": ruptures.zhyp > 0, "rjb": placed}.get(name, False)
    return np.where(np.isnan(ruptures.rake) & np.logical_not(stated), np.nan, getattr(ruptures, name))


def check_conditions(at: SiteSources, site: Site, served: np.ndarray, names: Sequence[str], model: str) -> None:
    """Refuse a job that cannot give a model its conditions. `served` is true for the sources that it serves."""
    for name, labels in columns_of(names).items():
        if name not in CONDITIONS:
            _check_own_column(site, name, labels, model)
            continue
        lacking = np.isnan(condition_values(at, site, name)) & served[at.ruptures.source]
        if lacking.any():
            remedy = f"Add {name} to the site '{site.name}'."
            if name not in OF_SITE:
                source = at.sources[at.ruptures.source[lacking.argmax()]].name
                depth = "a depth, or " * (name == "zhyp")
                remedy = f"The source '{source}' does not give it. Give it {depth}a geometry on the map with rake_deg."
            raise InputError(f"{model} needs {name}, {CONDITIONS[name].meaning}. {remedy}")


def _check_own_column(site: Site, name: str, labels: Sequence[str], model: str) -> None:
    """A column of the model's own dataset has one value for the whole of a site's hazard."""
    if name not in (site.conditions or {}):
        raise InputError(
            f"{model} needs {name}, {meaning_of(name, labels)}. Add conditions = {{ {name} = ... }} to the site "
            f"'{site.name}'."
        )
    try:
        condition_column(name, labels, (site.conditions or {})[name])
    except InputError as error:
        raise InputError(f"{model}, at the site '{site.name}': {error}") from None


def held_name(measure: str, component: str) -> str | None:
    """The name under which amplitudes fix a measure; None if they do not."""
    bare, named = split_component(measure)
    if (named or component) != "RotD50" or not bare.startswith(("PGA", "PGV", "SA(")):
        return None
    if bare.startswith("SA("):
        return bare if parse_measure(bare).sa_period is not None else None
    return from_published(bare) if bare in ("PGA", "PGV", "PGV_raw") else None


def settings_of(at: SiteSources, gmm: Gmm, rows: np.ndarray) -> np.ndarray:
    """The position in `TECTONICS` of each row: its GMM's, or in a rupture table its region's."""
    if isinstance(gmm, TableGmm):
        return np.array([TECTONICS.index(str(source.tectonics)) for source in at.sources])[at.ruptures.source[rows]]
    return np.full(len(rows), TECTONICS.index(gmm.tectonics))


def margin_columns(at: SiteSources, site: Site, gmm: Gmm, rows: np.ndarray, measures: Sequence[str]) -> pd.DataFrame:
    """The GMM's medians and sigmas for some ruptures, at the held periods and at those of `measures`."""
    names = list(dict.fromkeys([*HELD_MEASURES, *filter(None, (held_name(name, "RotD50") for name in measures))]))
    ln_median, sigma = gmm.all_that_it_gives(names, at.ruptures.scenarios(site, rows))
    columns = [prefix + name for prefix in (MEDIAN, SIGMA) for name in names]
    table = pd.DataFrame(np.hstack([ln_median, sigma]).astype(np.float32), columns=columns)
    return table.assign(**{SETTING: pd.Categorical.from_codes(settings_of(at, gmm, rows), list(TECTONICS))})


def margins_in(events: pd.DataFrame, truncation: float | None) -> Margins | None:
    """The reverse of `margin_columns`; None for events whose amplitudes are the model's own."""
    if SETTING not in events:
        return None
    names = tuple(name.removeprefix(MEDIAN) for name in events.columns if name.startswith(MEDIAN))
    ln_median, sigma = (events[[prefix + name for name in names]].to_numpy(np.float64) for prefix in (MEDIAN, SIGMA))
    return Margins(names, ln_median, sigma, settings_in(events), truncation)


def settings_in(events: pd.DataFrame) -> np.ndarray:
    """The position in `TECTONICS` of each event that has a GMM's amplitudes."""
    return np.asarray(pd.Index(TECTONICS).get_indexer(pd.Index(events[SETTING].astype(str))))
