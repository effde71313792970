"""OpenQuake's own mean hazard curves, against which the table is checked."""

from typing import Any

import numpy as np
from gmms import context_maker, weight_factor
from merging import BATCH
from scipy.special import ndtr

_DESIGN_RATE = 4e-4  # a year
_AROUND_DESIGN = (0.13, 0.26, 0.5, 0.72, 0.9, 1.15, 1.5, 2.1)  # levels, over that of the design rate


def calculated_curves(store: Any, site: int, names: list[str]) -> dict[str, Any]:
    """The job's levels of each measure, and their mean probabilities in the investigation time."""
    oq = store["oqparam"]
    if "hcurves-stats" in store and "mean" in oq.hazard_stats():
        poes = store.sel("hcurves-stats", stat="mean")[site, 0]
    elif "hcurves-rlzs" in store:
        weights = store["weights"][:].reshape(store["hcurves-rlzs"].shape[1], -1)[:, -1]
        poes = np.tensordot(weights, store["hcurves-rlzs"][site], 1)
    else:
        return {}
    return {name: [list(map(float, oq.imtls[name])), poes[list(oq.imtls).index(name)].tolist()] for name in names}


def levels_of_design(mean_rate: np.ndarray, ln_median: np.ndarray, sigma: np.ndarray) -> list[float]:
    """Levels of one measure that span the return periods of design, found roughly by bisection."""
    wanted = min(_DESIGN_RATE, 0.2 * mean_rate.sum())
    low, high = -20.0, 12.0
    for _ in range(10):
        middle = (low + high) / 2
        rate = mean_rate @ ndtr((ln_median - middle) / np.maximum(sigma, 1e-6))
        low, high = (middle, high) if rate > wanted else (low, middle)
    return [float(f"{np.exp(low) * factor:.3g}") for factor in _AROUND_DESIGN]


def added_curves(groups: list[tuple[Any, Any]], oq: Any, levels: dict[str, list[float]]) -> dict[str, Any]:
    """The levels and mean annual rates of measures that the job does not have.

    OpenQuake works out the probabilities of every rupture here, by each GMM as a whole and with each measure's own
    weights. So these curves owe nothing to the way in which the table takes GMMs apart and merges ruptures.
    """
    rates = {name: np.zeros(len(_AROUND_DESIGN)) for name in levels}
    makers = {}
    for group, ruptures in groups if levels else []:
        for gsim, weight in zip(group.gsims, group.wei, strict=True):
            if not weight > 0:
                continue
            if (group.trt, gsim) not in makers:
                makers[group.trt, gsim] = context_maker(group.trt, gsim, oq, levels)
            maker = makers[group.trt, gsim]
            for start in range(0, len(ruptures), BATCH):
                for poes, *_, some in maker.gen_poes(ruptures[start : start + BATCH]):
                    exceeding = (some.occurrence_rate @ poes[:, :, 0]).reshape(len(levels), -1)
                    for name, of_measure in zip(maker.imtls, exceeding, strict=True):
                        rates[name] += weight * weight_factor(gsim, name) * of_measure
    return {name: [levels[name], rates[name].tolist()] for name in levels}
