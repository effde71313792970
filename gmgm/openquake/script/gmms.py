"""Take one of OpenQuake's GMMs apart into lognormal parts, and find out what each of them gives and takes."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

_TRIED_VS30 = (160.0, 300.0, 500.0, 900.0, 2200.0)  # m/s: one in each site class


@dataclass(frozen=True)
class GmmPart:
    """A lognormal distribution: a plain GMM, or one term of a GMM that is a weighted sum of several."""

    gsim: Any
    suffix: str = ""  # of its name
    share: float = 1.0
    shift: float = 0.0  # of the ln median, in units of the GMM's own epistemic adjustment
    sigma_factor: float = 1.0

    def predict(self, maker: Any, ruptures: Any) -> tuple[np.ndarray, np.ndarray]:
        """The ln medians and the sigmas, each (measures, ruptures). `maker` is from `context_maker`."""
        ln_median, sigma = maker.get_mean_stds([ruptures])[:2, 0]
        if self.shift:
            (gsim,) = maker.gsims
            ln_median = ln_median + self.shift * gsim.adj
        return ln_median, self.sigma_factor * sigma


def parts_of(gsim: Any, suffix: str = "", share: float = 1.0) -> Iterator[GmmPart]:
    """The cases, and their order, are those in which OpenQuake's `set_poes` sums probabilities."""
    if hasattr(gsim, "weights_signs"):
        for weight, sign in gsim.weights_signs:
            yield GmmPart(gsim, f"{suffix}, shifted by {sign:g}", share * weight, shift=sign)
    elif hasattr(gsim, "mixture_model"):
        for factor, weight in zip(gsim.mixture_model["factors"], gsim.mixture_model["weights"], strict=False):
            yield GmmPart(gsim, f"{suffix}, sigma times {factor:g}", share * weight, sigma_factor=factor)
    elif hasattr(gsim, "weights"):
        for number, (inner, weight) in enumerate(zip(gsim.gsims, gsim.weights, strict=True), start=1):
            yield from parts_of(inner, f"{suffix}, part {number} ({type(inner).__name__})", share * weight)
    else:
        yield GmmPart(gsim, suffix, share)


def name_of(gsim: Any) -> str:
    """The GMM with its settings, on one line. That of an average is short, since its parts are named."""
    if hasattr(gsim, "weights"):
        return type(gsim).__name__
    lines = [line for line in str(gsim).splitlines() if not line.startswith(("REQUIRES_", "DEFINED_FOR_"))]
    return " ".join(" ".join(lines).replace("[", "").replace("]", "").split())


def context_maker(region: str, gsim: Any, oq: Any, levels: dict[str, list[float]]) -> Any:
    """OpenQuake's evaluator of one GMM, with the job's settings but for these measures and levels."""
    from openquake.hazardlib.contexts import ContextMaker

    own = copy.copy(oq)
    own.hazard_imtls, own.minimum_intensity = levels, {}
    return ContextMaker(region, {gsim: [0]}, own)


def weight_factor(gsim: Any, measure: str) -> float:
    """The GMM's weight for this measure, over its weight for those that the logic tree does not name."""
    weights = getattr(getattr(gsim, "weight", None), "dic", {})
    return weights[measure] / weights["weight"] if measure in weights and weights["weight"] else 1.0


def measures_given(part: GmmPart, region: str, oq: Any, measures: list[str], ruptures: Any) -> list[str]:
    """Those of the measures that a GMM answers for."""
    kinds = set()
    for gsim in _with_those_it_wraps(part.gsim):  # a wrapper often declares nothing itself
        kinds |= {getattr(kind, "__name__", str(kind)) for kind in gsim.DEFINED_FOR_INTENSITY_MEASURE_TYPES}

    def answered(names: list[str]) -> list[str]:
        try:
            maker = context_maker(region, part.gsim, oq, {name: [1.0] for name in names})
            ln_median, sigma = part.predict(maker, ruptures)
            is_filled = ln_median.any(axis=1).all()  # what a GMM passes over is left at 0
            if is_filled and not np.isnan(ln_median).any() and np.isfinite(sigma).all():
                return names
        except Exception:  # each GMM refuses a period in its own way
            if len(names) == 1 and names[0] in oq.imtls:
                raise
        half = len(names) // 2
        return answered(names[:half]) + answered(names[half:]) if half else []

    declared = [name for name in measures if name in oq.imtls or not kinds or name.partition("(")[0] in kinds]
    return answered(declared) if declared else []


def describe(part: GmmPart, maker: Any, ruptures: Any) -> dict[str, Any]:
    """What a GMM declares, or failing that what the GMMs inside it declare, and whether it takes the Vs30."""
    family = list(_with_those_it_wraps(part.gsim))
    components = [_name(gsim.DEFINED_FOR_INTENSITY_MEASURE_COMPONENT) for gsim in family]
    components += ["VERTICAL" for gsim in family if type(gsim).__name__.endswith("Vert")]  # some do not declare it
    vertical = [name for name in components if name.startswith("VERTICAL")]
    particular = [name for name in components if name not in ("", "HORIZONTAL")]
    (evaluated,) = maker.gsims
    converted = ["GEOMETRIC_MEAN"] if maker.conv.get(evaluated) else []
    settings = [gsim.DEFINED_FOR_TECTONIC_REGION_TYPE for gsim in family]
    references = [getattr(gsim, "DEFINED_FOR_REFERENCE_VELOCITY", None) for gsim in family]
    return {
        "component": (vertical or converted or particular or [components[0] or "unspecified"])[0],
        "made_for": next((str(getattr(each, "value", each)) for each in settings if each), ""),
        "reference_vs30": next((float(each) for each in references if each), None),
        "takes_vs30": _takes_vs30(part, maker, ruptures),
    }


def _takes_vs30(part: GmmPart, maker: Any, ruptures: Any) -> bool:
    """Found by trying, since some GMMs ask for a Vs30 and do not use it."""
    if "vs30" not in ruptures.dtype.names or "vs30" not in maker.REQUIRES_SITES_PARAMETERS:
        return False
    as_it_is, _ = part.predict(maker, ruptures)
    for vs30 in _TRIED_VS30:
        moved = ruptures.copy()
        moved.vs30 = vs30
        try:
            if not np.allclose(part.predict(maker, moved)[0], as_it_is):
                return True
        except Exception:  # it refuses that ground, so it looks at it
            return True
    return False


def _with_those_it_wraps(gsim: Any, depth: int = 0) -> Iterator[Any]:
    from openquake.hazardlib.gsim.base import GroundShakingIntensityModel

    yield gsim
    if depth > 4:
        return
    for value in vars(gsim).values():
        if isinstance(value, dict):
            value = list(value.values())
        for inner in value if isinstance(value, list | tuple) else [value]:
            if isinstance(inner, GroundShakingIntensityModel):
                yield from _with_those_it_wraps(inner, depth + 1)


def _name(component: Any) -> str:
    return str(getattr(component, "name", component) or "")
