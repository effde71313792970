"""The sources of one NRML file."""

import gc
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from gmgm.errors import InputError
from gmgm.sources.nrml import geometry
from gmgm.sources.nrml.document import (
    ContentError,
    attribute,
    children,
    number,
    numbers,
    only_attributes,
    repeated,
    shares,
    text_of,
    unsupported,
    walk,
)
from gmgm.sources.nrml.rates import MW, Rates, read_rates, read_rates_of_points
from gmgm.sources.shapes.points import Points
from gmgm.sources.shapes.scaling import Scaling, relation_named
from gmgm.sources.shapes.shape import Shape
from gmgm.sources.shapes.zone import Zone

MOST_SEPARATE_POINTS = 100  # more pointSources than this, in one file and region, are one source
NO_REGION = "Unnamed"
_ABOUT_EPICENTRES = {
    "pointSource": "pointGeometry",
    "multiPointSource": "multiPointGeometry",
    "areaSource": "areaGeometry",
}
_FLOATING = {"simpleFaultSource": "simpleFaultGeometry", "complexFaultSource": "complexFaultGeometry"}
_RUPTURES = "singlePlaneRupture", "multiPlanesRupture", "simpleFaultRupture", "complexFaultRupture"
_SIZE = "magScaleRel", "ruptAspectRatio"
_STAND_IN = "PeerMSR"  # for a relation that is not known, only to tell whether its source is within range
_GROUP = "id", "name", "tectonicRegion", "src_interdep", "rup_interdep", "srcs_weights", "grp_probability", "cluster"
_MOST_EVENTS = 100  # in a probs_occur


class GivenRupture(NamedTuple):
    """Of a non-parametric source."""

    mw: float
    shape: Shape
    zhyp: float
    counts: list[float]  # the probabilities of 0, 1, 2 ... events


@dataclass(eq=False, slots=True)
class NrmlSource:
    id: str
    name: str
    region: str
    tag: str
    shape: Shape | Points | None = None
    rates: Rates | None = None
    given: tuple[GivenRupture, ...] = ()
    relation: str = ""
    exclusive: tuple[object, float] | None = None  # its mutually exclusive group, and its weight there
    problem: str | None = None  # why it cannot be used
    whereabouts: np.ndarray | None = None  # of one that has no shape for that reason


@dataclass(eq=False)
class SourceList:
    sources: list[NrmlSource] = field(default_factory=list)
    investigation_time: float | None = None


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Reading makes no cycles, and searching a growing list for them makes its time worse than linear."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_collector_paused()
def read_sources(data: bytes, path: Path, named: Collection[str]) -> SourceList:
    """Sources are read and let go one by one. Those that are `named` stay apart from any other."""
    found, models = SourceList(), 0
    members: list[NrmlSource] = []
    try:
        for opens, element, above in walk(data, path):
            if len(above) == 1 and opens:
                if element.tag == "geometryModel":
                    raise ContentError(
                        "<geometryModel> holds the sections of multiFaultSource, which is not supported."
                    )
                models += 1
                if element.tag != "sourceModel" or models > 1:
                    raise ContentError(f"<{element.tag[:60]}> is not supported here. Give one <sourceModel>.")
                only_attributes(element, ("name", "investigation_time", "start_time"))
                if element.get("investigation_time", "None") != "None":
                    found.investigation_time = attribute(element, "investigation_time", 1e-6, 1e9)
            elif opens or not 2 <= len(above) <= 3:
                continue
            elif len(above) == 2 and element.tag == "sourceGroup":
                found.sources += _grouped(element, members)
                members = []
                del above[-1][:]
            elif len(above) == 2 or above[2].tag == "sourceGroup":
                source = _source(element, above[-1].get("tectonicRegion", ""), len(found.sources) + len(members) + 1)
                (found.sources if len(above) == 2 else members).append(source)
                del above[-1][:]
    except ContentError as error:
        raise InputError(f"{path}: {error}") from None
    if not found.sources:
        raise InputError(f"{path} has no sources. Give a file with a <sourceModel> that holds some.")
    found.sources = _pooled(found.sources, named)
    return found


def _source(element: Element, region: str, position: int) -> NrmlSource:
    def label(text: str) -> str:
        return " ".join(text.split())[:200]

    region = label(element.get("tectonicRegion", "")) or label(region) or NO_REGION
    source = NrmlSource(
        label(element.get("id", "")) or f"#{position}", label(element.get("name", "")), region, element.tag[:60]
    )
    try:
        _read_into(source, element)
        only_attributes(element, ("id", "name", "tectonicRegion"))
    except ContentError as error:
        source.shape, source.rates, source.given = None, None, ()
        source.problem, source.whereabouts = str(error), geometry.whereabouts(element)
    return source


def _read_into(source: NrmlSource, element: Element) -> None:
    if element.tag == "nonParametricSeismicSource":
        if not len(element):
            raise ContentError("it has no ruptures in the file, and ruptures kept in HDF5 are not supported.")
        source.given = tuple(map(_given_rupture, repeated(element, *_RUPTURES, most=10**6)))
        return
    if element.tag not in (*_ABOUT_EPICENTRES, *_FLOATING, "characteristicFaultSource"):
        raise unsupported(element)
    mfd = next((child.tag for child in element if child.tag.endswith("MFD")), "truncGutenbergRichterMFD")
    if element.tag in _ABOUT_EPICENTRES:
        own = _ABOUT_EPICENTRES[element.tag], "nodalPlaneDist", "hypoDepthDist"
        parts = children(element, *own, *_SIZE, mfd)
        places, style = geometry.epicentres(parts[own[0]], parts[own[1]], parts[own[2]], _scaling(source, parts))
        zone = element.tag == "areaSource"
        source.shape = Zone(places, style) if zone else Points(places, (style,), np.zeros(len(places), int))
        if element.tag == "multiPointSource":
            source.rates = read_rates_of_points(parts[mfd], len(places))
            return
    elif element.tag in _FLOATING:
        parts = children(element, _FLOATING[element.tag], "rake", *_SIZE, mfd)
        rake = number(parts["rake"], *geometry.RAKE)
        source.shape = geometry.surface([parts[_FLOATING[element.tag]]], rake, _scaling(source, parts))
    else:
        parts = children(element, "surface", "rake", mfd)
        only_attributes(parts["surface"])
        source.shape = geometry.surface(list(parts["surface"]), number(parts["rake"], *geometry.RAKE), None)
    source.rates = read_rates(parts[mfd])


def _scaling(source: NrmlSource, parts: dict[str, Element]) -> Scaling:
    source.relation = text_of(parts["magScaleRel"])[:60]
    try:
        relation = relation_named(source.relation)
    except ValueError as error:
        relation, source.problem = _STAND_IN, str(error)
    return Scaling(relation, number(parts["ruptAspectRatio"], 1e-3, 1e3))


def _given_rupture(element: Element) -> GivenRupture:
    only_attributes(element, ["probs_occur"])
    scalars = "magnitude", "rake", "hypocenter"
    rest = Element(element.tag)
    rest.extend(child for child in element if child.tag in scalars)
    parts = children(rest, *scalars)
    surfaces = [child for child in element if child.tag not in scalars]
    shape = geometry.surface(surfaces, number(parts["rake"], *geometry.RAKE), None)
    counts = shares(numbers(element.get("probs_occur", ""), "probs_occur", 0, 1).tolist(), "the probs_occur")
    if len(counts) > _MOST_EVENTS + 1:
        raise ContentError(f"probs_occur has {len(counts):,} values. Give them for at most {_MOST_EVENTS} events.")
    return GivenRupture(number(parts["magnitude"], *MW), shape, geometry.located(parts["hypocenter"])[2], counts)


def _grouped(group: Element, members: list[NrmlSource]) -> list[NrmlSource]:
    """What a group says holds for each of its sources."""
    try:
        for name, allowed in {
            "cluster": ("false",),
            "rup_interdep": ("indep",),
            "src_interdep": ("indep", "mutex"),
        }.items():
            if group.get(name, allowed[0]).strip().lower() not in allowed:
                raise ContentError(f'{name}="{group.attrib[name][:60]}" of its <sourceGroup> is not supported.')
        only_attributes(group, _GROUP)
        probability = attribute(group, "grp_probability", 0, 1) if "grp_probability" in group.attrib else 1.0
        if group.get("src_interdep", "").strip().lower() != "mutex":
            if probability != 1:
                raise ContentError('grp_probability is supported only in a <sourceGroup> with src_interdep="mutex".')
            return members
        weights = shares(numbers(group.get("srcs_weights", ""), "srcs_weights", 0, 1).tolist(), "the srcs_weights")
        if len(weights) != len(members):
            raise ContentError(f"its group has {len(weights)} srcs_weights for {len(members)} sources. Give one each.")
        identity = object()
        for source, weight in zip(members, weights, strict=True):
            source.exclusive = identity, probability * weight
    except ContentError as error:
        for source in members:
            source.problem = source.problem or str(error)
    return members


def _pooled(sources: list[NrmlSource], named: Collection[str]) -> list[NrmlSource]:
    """A smoothed grid is one source to its user, and far cheaper as one."""
    by_region = defaultdict(list)
    for source in sources:
        if source.tag == "pointSource" and source.shape and not (source.exclusive or source.id in named):
            by_region[source.region, source.problem].append(source)
    pools = []
    for (region, _), points in by_region.items():
        if len(points) > MOST_SEPARATE_POINTS:
            gone = set(points)
            sources = [source for source in sources if source not in gone]
            for kind in dict.fromkeys(type(point.rates) for point in points):
                pool = _joined([point for point in points if type(point.rates) is kind])
                pools.append(replace(pool, id=f"points of {region}"[:200], name=f"{len(points):,} point sources"))
    return sources + pools


def _joined(points: list[NrmlSource]) -> NrmlSource:
    shapes = [point.shape for point in points if isinstance(point.shape, Points)]
    numbered = {style: k for k, style in enumerate(dict.fromkeys(shape.styles[0] for shape in shapes))}
    style = np.array([numbered[shape.styles[0]] for shape in shapes])
    shape = Points(np.concatenate([shape.places for shape in shapes]), tuple(numbered), style)
    rates = type(points[0].rates).joined([point.rates for point in points])  # type: ignore[union-attr, misc]
    return replace(points[0], shape=shape, rates=rates, relation=" ".join({point.relation for point in points}))
