"""NRML sources to ruptures. One that cannot be used stops the job, if it is within range and its region is kept."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from gmgm.errors import InputError
from gmgm.sources.at_site import LeftOut, SiteSource, SourcePart
from gmgm.sources.blocks import Block, block_of_points, block_of_shape
from gmgm.sources.magnitudes import Bins
from gmgm.sources.nrml.document import ContentError
from gmgm.sources.nrml.rates import Rates
from gmgm.sources.nrml.sources import NrmlSource
from gmgm.sources.nrml.tree import OTHER_WAY, Change, SourceTree
from gmgm.sources.regions import guess_tectonics, region_key
from gmgm.sources.ruptures import Ruptures
from gmgm.sources.shapes.points import Points
from gmgm.sources.shapes.shape import Measured, Shape
from gmgm.sources.shapes.view import View, distance_to_ring

MOST_VARIANTS_OF_POINTS = 200  # each has a weight for every row
_POINTS_AT_ONCE = 4000
_MOST_PROBLEMS = 20  # in one message
_MARGIN_KM = 50.0  # how far the ruptures of a source that cannot be used are taken to reach beyond its points
_OTHER_SIDE_KM = 10_000.0  # past this the map tears outlines apart

Variant = tuple[Change, ...]


@dataclass(frozen=True)
class SiteRequest:
    view: View
    years: float
    min_mw: float
    mw_step: float  # the width of Gutenberg-Richter bins
    reaches: tuple[tuple[str, float], ...] = ()  # in km, of the regions whose own overrules the view's, by their keys
    lenient: bool = False  # whether a source that cannot be used is passed over

    def of_region(self, region: str) -> "SiteRequest":
        reach = dict(self.reaches).get(region_key(region))
        return self if reach is None else replace(self, view=View(self.view.site, reach, sphere=True))


def nrml_parts(
    tree: SourceTree, regions: Collection[str], asked: SiteRequest, taken: Collection[str]
) -> tuple[list[SourcePart], list[LeftOut]]:
    """Parts in the order of the files, under names that are not `taken`; and what other regions have within range."""
    kept, spelling = {name.casefold() for name in regions}, {name.casefold(): name for name in tree.regions}
    weights, parts = [path.weight for path in tree.paths], []
    others: dict[str, list[tuple[str, float]]] = defaultdict(list)
    problems: dict[str, list[str]] = defaultdict(list)  # each with the sources that have it
    of_others: dict[str, list[SourcePart]] = defaultdict(list)
    for name, content in tree.contents.items():
        for source, variants, variant in _variants(tree, name):
            region, problem, part = spelling[source.region.casefold()], source.problem, None
            request = asked.of_region(region)
            if asked.lenient and region.casefold() not in kept:
                continue
            try:
                part = _part(source, region, variants, variant, request)
                if part is None and (problem is None or not _may_reach(source, request.view)):
                    continue
            except ValueError as error:
                if not _may_reach(source, request.view):
                    continue
                problem = problem or str(error)
            if part is not None and (source.given or source.exclusive):
                problem = problem or _period_problem(source, content.investigation_time, request.years)
            if region.casefold() not in kept:
                period = (source.given and content.investigation_time) or request.years
                others[region].append((source.id, part.mean_expected(weights).sum() / period if part else math.nan))
                of_others[region] += [part] if part else []
            elif request.lenient:
                parts += [part] if part else []
            elif problem or part is None:
                near = f"may be within {request.view.reach_km:g} km of site '{request.view.site.name}'"
                problems[str(problem)].append(f"{tree.files[name]}: {source.tag} '{source.id}' ({region}) {near}")
            else:
                parts.append(part)
    if problems:
        raise InputError(_refusal(problems))
    totals = {region: (len(dict(found)), math.fsum(rate for _, rate in found)) for region, found in others.items()}
    left_out = [
        LeftOut(region, count, None if math.isnan(rate) else rate, tuple(of_others[region]))
        for region, (count, rate) in totals.items()
    ]
    return _named(parts, taken), left_out


def _refusal(problems: dict[str, list[str]]) -> str:
    lines = [
        f"{first}, and cannot be used: {problem}" + f" So it is with {len(others):,} more." * bool(others)
        for problem, (first, *others) in list(problems.items())[:_MOST_PROBLEMS]
    ]
    lines += [f"There are {len(problems) - _MOST_PROBLEMS:,} more problems."] * (len(problems) > _MOST_PROBLEMS)
    remedy = "Mend or remove the source, or leave its region out of source_model.regions."
    return "\n".join([*lines, f"{remedy} {OTHER_WAY}"])


def in_range(source: NrmlSource, requests: Sequence[SiteRequest]) -> bool:
    """Whether a source may reach any of the sites, whatever a logic tree does to its rates."""
    return any(_may_reach(source, request.of_region(source.region).view) for request in requests)


def _variants(tree: SourceTree, file: str) -> Iterator[tuple[NrmlSource, list[Variant], np.ndarray]]:
    """Each source of a file, the distinct series of changes that it meets, and which of those is on each path."""
    changes = list({change for path in tree.paths if file in path.files for change in path.changes})
    known: dict[frozenset[Change], tuple[list[Variant], np.ndarray]] = {}
    for source in tree.contents[file].sources:
        met = frozenset(change for change in changes if change.applies_to(source))
        if met not in known:
            numbered: dict[Variant, int] = {}
            on_path = [
                numbered.setdefault(tuple(c for c in path.changes if c in met), len(numbered))
                if file in path.files
                else -1
                for path in tree.paths
            ]
            known[met] = list(numbered), np.array(on_path)
        yield source, *known[met]


def _part(
    source: NrmlSource, region: str, variants: list[Variant], variant: np.ndarray, request: SiteRequest
) -> SourcePart | None:
    """None if it has no ruptures within range, or no shape."""
    view, counts = request.view, None
    problem = next((change.problem for changes in variants for change in changes if change.problem), None)
    if problem:
        raise ContentError(problem)
    if source.given:
        changes = max(variants, key=len)
        if changes:
            raise ContentError(f"the logic tree's {changes[0].kind} applies to it. Limit that with applyToSources.")
        block, outlines, counts = _given_block(source, request)
    elif source.shape is None or source.rates is None:
        return None
    else:
        rates = [reduce(lambda r, c: r.changed(c.kind, c.values), changes, source.rates) for changes in variants]
        if isinstance(source.shape, Points):
            near = source.shape.within_reach(view, max(each.largest for each in rates))
            if not len(near):
                return None
            outlines = (view.project(source.shape.places[near]),)
            block = block_of_points(source.shape, view, _pieces(rates, near, request), len(rates))
        else:
            outlines = source.shape.outlines(view)
            if not _on_this_side(outlines):
                return None
            block = block_of_shape(source.shape, view, [_bins(each, np.zeros(1, int), request) for each in rates])
    if not len(block.ruptures):
        return None
    depth = np.average(block.ruptures.zhyp, weights=block.events.sum(axis=0)[block.group] * block.share + 1e-300)
    tectonics = guess_tectonics(region, source.relation, depth)
    kind = "fault" if source.shape is None else source.shape.kind
    about = SiteSource(source.id, source.name or source.id, region, kind, tectonics, outlines)
    return SourcePart(about, block, variant, None if counts is None else [counts], source.exclusive)


def _bins(rates: Rates, points: np.ndarray, request: SiteRequest) -> Bins:
    bins = rates.bins(points, request.min_mw, request.mw_step)
    return bins._replace(rate=bins.rate * request.years)


def _pieces(rates: Sequence[Rates], points: np.ndarray, request: SiteRequest) -> Iterator[list[Bins]]:
    if len(rates) > MOST_VARIANTS_OF_POINTS:
        raise ContentError(
            f"the tree gives it {len(rates)} sets of rates, and points may have {MOST_VARIANTS_OF_POINTS}."
        )
    for some in np.array_split(points, min(len(points) * len(rates) // _POINTS_AT_ONCE + 1, len(points))):
        yield [_bins(each, some, request) for each in rates]


def _given_block(source: NrmlSource, request: SiteRequest) -> tuple[Block, tuple[np.ndarray, ...], np.ndarray]:
    """A row and a process for each rupture; their outlines; and the probabilities of their numbers of events."""
    rows, kept = [], []
    outlines: dict[bytes, np.ndarray] = {}
    for given in source.given:
        matters = given.mw > request.min_mw - 1e-6 and any(given.counts[1:])
        if not matters:
            continue
        rings = given.shape.outlines(request.view)
        if _on_this_side(rings):
            for batch in given.shape.ruptures(request.view, np.array([given.mw])):
                row = [np.asarray(value).item() for value in batch.measured._replace(zhyp=given.zhyp)]
                if row[0] <= request.view.reach_km:
                    rows.append(row)
                    kept.append(given)
                    outlines |= {ring.tobytes(): ring for ring in rings}
    counts = np.zeros((len(kept), max((len(given.counts) for given in kept), default=2)))
    for k, given in enumerate(kept):
        counts[k, : len(given.counts)] = given.counts
    mw, each = np.array([given.mw for given in kept]), np.arange(len(kept))
    table = Ruptures.of(mw, mw, mw, Measured(*np.reshape(rows, (-1, len(Measured._fields))).T))
    events = counts @ np.arange(counts.shape[1])
    return Block(replace(table, process=each), events[None], each, np.ones(len(mw))), tuple(outlines.values()), counts


def _on_this_side(outlines: Sequence[np.ndarray]) -> bool:
    return any(np.hypot(*ring.T).min() < _OTHER_SIDE_KM for ring in outlines)


def _may_reach(source: NrmlSource, view: View) -> bool:
    """Whether the site is near a source that cannot be used: near its ring, or else near the hull of its points."""
    if source.whereabouts is not None:
        outlines: Sequence[np.ndarray] = [view.project(source.whereabouts)]
    elif isinstance(source.shape, Points):
        return bool(np.hypot(*view.project(source.shape.places).T).min() <= view.reach_km + _MARGIN_KM)
    elif isinstance(source.shape, Shape) or source.given:
        shapes = [source.shape] if isinstance(source.shape, Shape) else [given.shape for given in source.given]
        rings = [ring for shape in shapes for ring in shape.outlines(view)]
        return _on_this_side(rings) and min(map(distance_to_ring, rings)) <= view.reach_km + _MARGIN_KM
    else:
        return True
    angles = np.radians(np.arange(0, 360, 2))
    clear = max(float((outlines[0] @ [np.sin(angle), np.cos(angle)]).min()) for angle in angles)
    return _on_this_side(outlines) and clear <= view.reach_km + _MARGIN_KM


def _period_problem(source: NrmlSource, investigation_time: float | None, years: float) -> str | None:
    if investigation_time is None:
        return "its probs_occur need the investigation_time of <sourceModel>. Add it." if source.given else None
    if math.isclose(investigation_time, years):
        return None
    return (
        f"its probabilities are for an investigation_time of {investigation_time:g} years, and cannot be carried to "
        f"{years:g}. Set years = {investigation_time:g} in the job."
    )


def _named(parts: list[SourcePart], taken: Collection[str]) -> list[SourcePart]:
    """Parts with one ID and region are one source, as on the alternative models of a tree."""
    same: dict[tuple[str, str], list[SiteSource]] = defaultdict(list)
    for part in parts:
        same[part.source.name, part.source.region].append(part.source)
    sources, used = {}, set(taken)
    for key, alike in same.items():
        names = (f"{key[0]} ({k})" if k > 1 else key[0] for k in range(1, len(used) + 2))
        name = next(each for each in names if each not in used)
        used.add(name)
        outlines = {ring.tobytes(): ring for one in alike if one.kind == alike[0].kind for ring in one.outlines}
        tectonics = next((one for one in alike if one.subduction), alike[0]).tectonics
        sources[key] = replace(alike[0], name=name, tectonics=tectonics, outlines=tuple(outlines.values()))
    return [replace(part, source=sources[part.source.name, part.source.region]) for part in parts]
