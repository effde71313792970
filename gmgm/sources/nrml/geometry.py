"""The places, layers and surfaces of NRML sources."""

from contextlib import suppress
from itertools import pairwise
from xml.etree.ElementTree import Element

import numpy as np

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
)
from gmgm.sources.shapes.complex_fault import ComplexFault
from gmgm.sources.shapes.planes import Planes
from gmgm.sources.shapes.points import Style
from gmgm.sources.shapes.scaling import Scaling
from gmgm.sources.shapes.shape import Shape
from gmgm.sources.shapes.simple_fault import SimpleFault

MOST_VERTICES = 5000  # of one outline, trace or edge
MOST_PLANES = 2000  # of one surface; and pairs of a nodal plane and a depth
LON, LAT, DEPTH, RAKE = (-180.0, 360.0), (-90.0, 90.0), (-10.0, 800.0), (-180.0, 180.0)
_DIP = (0.1, 90.0)
_LAYER = "upperSeismoDepth", "lowerSeismoDepth"
_CORNERS = "topLeft", "topRight", "bottomRight", "bottomLeft"
_EDGES = "faultTopEdge", "intermediateEdge", "faultBottomEdge"
# For each geometry of epicentres, the elements that lead down to its positions.
EPICENTRES = {
    "pointGeometry": ("Point", "pos"),
    "multiPointGeometry": ("posList",),
    "areaGeometry": ("Polygon", "exterior", "LinearRing", "posList"),
}


def epicentres(geometry: Element, planes: Element, depths: Element, scaling: Scaling) -> tuple[np.ndarray, Style]:
    """The points, or the corners of a zone; and how they break."""
    only_attributes(geometry, ["discretization"])  # a zone is integrated, with no grid
    first, *rest = EPICENTRES[geometry.tag]
    parts = children(geometry, first, *_LAYER)
    places, (top, bottom) = _positions(_descend(parts[first], *rest), 2), _layer(parts)
    if geometry.tag == "pointGeometry" and len(places) > 1:
        raise ContentError(f"<pos> has {len(places)} points. Give one, or use a multiPointSource.")
    if geometry.tag == "areaGeometry":
        places = _line(places, "its outline", 3)
    plane_ranges = {"probability": (0, 1), "strike": (0, 360), "dip": _DIP, "rake": RAKE}
    by_plane = _distribution(planes, "nodalPlane", plane_ranges)
    by_depth = _distribution(depths, "hypoDepth", {"probability": (0, 1), "depth": (top, bottom)})
    if len(by_plane) * len(by_depth) > MOST_PLANES:
        raise ContentError(
            f"it has {len(by_plane)} planes at {len(by_depth)} depths. Give {MOST_PLANES} pairs at most."
        )
    return places, Style(top, bottom, scaling, by_plane, by_depth)


def surface(elements: list[Element], rake: float, scaling: Scaling | None) -> Shape:
    """One simple or complex geometry, or any number of planes. With no scaling, it breaks whole."""
    if elements and all(element.tag == "planarSurface" for element in elements):
        if len(elements) > MOST_PLANES:
            raise ContentError(f"it has {len(elements):,} of <planarSurface>. Give at most {MOST_PLANES:,}.")
        return Planes(np.array([_corners(element) for element in elements]), rake)
    for element in elements:
        if element.tag not in ("planarSurface", "simpleFaultGeometry", "complexFaultGeometry"):
            raise unsupported(element)
    if len(elements) != 1:
        raise ContentError(f"it has {len(elements)} surfaces. Give one fault geometry, or only <planarSurface>.")
    element = elements[0]
    only_attributes(element, ["spacing"])  # the mesh is chosen by its distance from the site
    if element.tag == "simpleFaultGeometry":
        parts = children(element, "LineString", "dip", *_LAYER)
        trace = _line(_positions(_descend(parts["LineString"], "posList"), 2), "its trace", 2)
        return SimpleFault(trace, 0.0, number(parts["dip"], *_DIP), *_layer(parts), rake, scaling)
    edges = sorted(repeated(element, *_EDGES, most=200), key=lambda edge: _EDGES.index(edge.tag))
    if [edge.tag for edge in edges if edge.tag != "intermediateEdge"] != ["faultTopEdge", "faultBottomEdge"]:
        raise ContentError("<complexFaultGeometry> needs one <faultTopEdge> and one <faultBottomEdge>. Give both.")
    lines = [_line(_positions(_descend(edge, "LineString", "posList"), 3), f"<{edge.tag}>", 2) for edge in edges]
    if lines[0][:, 2].mean() > lines[-1][:, 2].mean() + 1e-6:
        raise ContentError("<faultBottomEdge> is above <faultTopEdge>. Give depths in km, positive down.")
    if any(lower[:, 2].max() < upper[:, 2].min() for upper, lower in pairwise(lines)):
        raise ContentError("an edge is wholly above the one before it. List the <intermediateEdge>s from the top down.")
    return ComplexFault(tuple(lines), rake, scaling)


def located(element: Element) -> list[float]:
    """Longitude, latitude and depth, from attributes."""
    ranges = {"lon": LON, "lat": LAT, "depth": DEPTH}
    only_attributes(element, ranges)
    children(element)
    return [attribute(element, name, *limits) for name, limits in ranges.items()]


def whereabouts(source: Element) -> np.ndarray | None:
    """Every longitude and latitude in a source that cannot be used. None if they do not tell where it is."""
    flat = {
        id(inner)
        for element in source.iter()
        if element.tag in (*EPICENTRES, "simpleFaultGeometry")
        for inner in element.iter()
    }
    found = []
    with suppress(ContentError):
        for element in source.iter():
            if element.tag in ("pos", "posList"):
                found.append(_positions(element, 2 if id(element) in flat else 3)[:, :2])
            elif "lon" in element.attrib:
                found.append(np.array([[attribute(element, "lon", *LON), attribute(element, "lat", *LAT)]]))
        return np.concatenate(found) if found else None
    return None


def _descend(element: Element, *tags: str) -> Element:
    for tag in tags:
        only_attributes(element, ["srsName"])
        element = children(element, tag)[tag]
    return element


def _positions(element: Element, dimensions: int) -> np.ndarray:
    values = numbers(text_of(element, ("srsName", "srsDimension")), f"<{element.tag}>", -1e4, 1e4)
    order = "longitude, latitude" + (" and depth in km" if dimensions == 3 else "")
    if len(values) % dimensions or element.get("srsDimension", str(dimensions)) != str(dimensions):
        raise ContentError(f"<{element.tag}> has {len(values)} numbers. Give {order} for each point.")
    points = values.reshape(-1, dimensions)
    for point in points.tolist():
        if not all(low <= value <= high for value, (low, high) in zip(point, (LON, LAT, DEPTH), strict=False)):
            raise ContentError(f"<{element.tag}> has the point {' '.join(f'{x:g}' for x in point)}. Give {order}.")
    return points


def _line(points: np.ndarray, what: str, least: int) -> np.ndarray:
    if len(points) > MOST_VERTICES or len(np.unique(points, axis=0)) < least:
        raise ContentError(f"{what} has {len(points):,} points. Give {least} to {MOST_VERTICES:,} different ones.")
    return points


def _layer(parts: dict[str, Element]) -> tuple[float, float]:
    top, bottom = (number(parts[name], *DEPTH) for name in _LAYER)
    if bottom < top + 1e-3:
        raise ContentError(f"<lowerSeismoDepth> is {bottom:g}. Give a depth below <upperSeismoDepth>, {top:g}.")
    return top, bottom


def _distribution(element: Element, tag: str, ranges: dict[str, tuple[float, float]]) -> tuple[tuple[float, ...], ...]:
    """A row for each child. The first of `ranges` is the probability."""
    only_attributes(element)
    rows = []
    for child in repeated(element, tag, most=MOST_PLANES):
        only_attributes(child, ranges)
        children(child)
        rows.append([attribute(child, name, *limits) for name, limits in ranges.items()])
    probabilities = shares([row[0] for row in rows], f"the probabilities of <{element.tag}>")
    return tuple((probability, *row[1:]) for probability, row in zip(probabilities, rows, strict=True))


def _corners(plane: Element) -> list[list[float]]:
    only_attributes(plane, ("strike", "dip"))  # the corners say both
    parts = children(plane, *_CORNERS)
    corners = [located(parts[name]) for name in _CORNERS]
    if min(corners[2][2], corners[3][2]) <= max(corners[0][2], corners[1][2]):
        raise ContentError("the bottom of a <planarSurface> is no deeper than its top. Give km, positive down.")
    return corners
