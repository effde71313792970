"""Magnitude-frequency distributions, each of one source or of many points. Rates are annual."""

from collections.abc import Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element

import numpy as np
from scipy.special import exprel

from gmgm.sources.magnitudes import Bins
from gmgm.sources.nrml.document import (
    ContentError,
    attribute,
    children,
    numbers,
    only_attributes,
    text_of,
    unsupported,
)
from gmgm.sources.shapes.view import ragged

MW, _A, _B, _RATE, _WIDTH = (0.0, 10.0), (-30.0, 15.0), (1e-3, 5.0), (0.0, 1e6), (1e-3, 5.0)
_MOST_BINS = 2000  # of one source or point
_LN10 = np.log(10)
CHANGES = {"abGRAbsolute": 2, "maxMagGRAbsolute": 1, "maxMagGRRelative": 1, "bGRRelative": 1}  # and their numbers


@dataclass(frozen=True, eq=False, slots=True)
class GutenbergRichterRates:
    """The rate between m1 and m2 is 10^(a - b m1) - 10^(a - b m2)."""

    table: np.ndarray  # (points, 4): a, b, and the least and the largest magnitude

    @classmethod
    def joined(cls, several: Sequence["GutenbergRichterRates"]) -> "GutenbergRichterRates":
        return cls(np.concatenate([one.table for one in several]))

    @property
    def largest(self) -> float:
        return float(self.table[:, 3].max())

    def bins(self, points: np.ndarray, min_mw: float, width: float) -> Bins:
        """Edges are multiples of the width, and the distribution's own ends. Events are at the centres."""
        a, b, least, most = self.table[points].T
        least = np.maximum(least, min_mw)
        first, end = np.floor(least / width + 1e-6), np.ceil(most / width - 1e-6)
        k, place = ragged(np.where(most > least, end - first, 0).astype(int))
        low = np.maximum((first[k] + place) * width, least[k]).round(9)
        high = np.minimum((first[k] + place + 1) * width, most[k]).round(9)
        return Bins((low + high) / 2, low, high, 10 ** (a[k] - b[k] * low) - 10 ** (a[k] - b[k] * high), points[k])

    def changed(self, kind: str, values: Sequence[float]) -> "GutenbergRichterRates":
        """A relative change keeps the moment rate, by changing a. An absolute one keeps nothing."""
        table = self.table.copy()
        if kind == "abGRAbsolute":
            table[:, :2] = values
        elif kind == "maxMagGRAbsolute":
            table[:, 3] = values[0]
        else:
            table[:, 1 if kind == "bGRRelative" else 3] += values[0]
        after = GutenbergRichterRates(table).checked(f"after {kind} {' '.join(f'{value:g}' for value in values)}")
        if kind.endswith("Relative"):
            table[:, 0] += np.log10(self._moment_rate() / after._moment_rate())
        return after

    def checked(self, where: str) -> "GutenbergRichterRates":
        a, b, least, most = self.table.T
        sound = (least < most) & (most <= MW[1]) & (b >= _B[0]) & (b <= _B[1]) & (a >= _A[0]) & (a <= _A[1])
        if not sound.all():
            raise ContentError(
                "{}, a is {:g}, b is {:g}, and Mw runs from {:g} to {:g}. ".format(where, *self.table[sound.argmin()])
                + f"Give an a up to {_A[1]:g}, a b above 0, and a maxMag above minMag and up to {MW[1]:g}."
            )
        return self

    def _moment_rate(self) -> np.ndarray:
        """The integral of the density b ln(10) 10^(a - b m) times the moment 10^(1.5 m + 9.05)."""
        a, b, least, most = self.table.T
        at_least = b * _LN10 * 10 ** (a + 9.05 + (1.5 - b) * least)
        return np.asarray(at_least * (most - least) * exprel((1.5 - b) * _LN10 * (most - least)))


@dataclass(frozen=True, eq=False, slots=True)
class Listed:
    """Magnitudes and their rates, those of each point one after another."""

    mw: np.ndarray
    rate: np.ndarray
    lengths: np.ndarray

    @classmethod
    def joined(cls, several: Sequence["Listed"]) -> "Listed":
        return cls(*map(np.concatenate, zip(*((one.mw, one.rate, one.lengths) for one in several), strict=True)))

    @property
    def largest(self) -> float:
        return float(self.mw[self.rate > 0].max(initial=0))

    def bins(self, points: np.ndarray, min_mw: float, width: float) -> Bins:
        k, place = ragged(self.lengths[points])
        rows = (np.cumsum(self.lengths) - self.lengths)[points][k] + place
        return Bins.exact(self.mw[rows], self.rate[rows])._replace(point=points[k]).at_least(min_mw)

    def changed(self, kind: str, values: Sequence[float]) -> "Listed":
        raise ContentError(
            f"the logic tree's {kind} applies to it, but it has no truncGutenbergRichterMFD. "
            "Limit that branch set with applyToSources."
        )


Rates = GutenbergRichterRates | Listed


def read_rates(element: Element) -> Rates:
    """Of one source."""
    if element.tag == "truncGutenbergRichterMFD":
        ranges = {"aValue": _A, "bValue": _B, "minMag": MW, "maxMag": MW}
        only_attributes(element, ranges)
        children(element)
        row = [attribute(element, name, *limits) for name, limits in ranges.items()]
        found = GutenbergRichterRates(np.array([row]))
        return found if row[2] < row[3] else found.checked(f"in <{element.tag}>")
    if element.tag == "incrementalMFD":
        only_attributes(element, ("minMag", "binWidth"))
        rate = _list(children(element, "occurRates")["occurRates"], _RATE)
        first, width = attribute(element, "minMag", *MW), attribute(element, "binWidth", *_WIDTH)
        return _listed(first + width * np.arange(len(rate)), rate, np.array([len(rate)]))
    if element.tag == "arbitraryMFD":
        only_attributes(element)
        lists = children(element, "occurRates", "magnitudes")
        rate = _list(lists["occurRates"], _RATE)
        return _listed(_list(lists["magnitudes"], MW), rate, np.array([len(rate)]))
    if element.tag == "YoungsCoppersmithMFD":
        return _youngs_coppersmith(element)
    raise unsupported(element)


def read_rates_of_points(element: Element, points: int) -> Rates:
    """A `multiMFD`, in which a list of one value holds for every point."""
    if element.tag != "multiMFD":
        raise ContentError(f"<{element.tag[:60]}> is not supported in a multiPointSource. Give a <multiMFD>.")
    only_attributes(element, ("kind", "size"))
    if "size" in element.attrib and attribute(element, "size", 0, 1e9) != points:
        raise ContentError(f"the size of <multiMFD> is {element.get('size')}, for {points} points. Make them agree.")

    def each(child: Element, limits: tuple[float, float]) -> np.ndarray:
        values = _list(child, limits)
        if len(values) not in (1, points):
            raise ContentError(f"<{child.tag}> has {len(values)} values for {points} points. Give one, or one each.")
        return np.broadcast_to(values, points)

    kind = element.get("kind", "").strip()
    if kind == "truncGutenbergRichterMFD":
        ranges = {"a_val": _A, "b_val": _B, "min_mag": MW, "max_mag": MW}
        lists = children(element, *ranges, optional=["bin_width"])  # which only says how finely to integrate
        table = np.column_stack([each(lists[name], limits) for name, limits in ranges.items()])
        return GutenbergRichterRates(table).checked("in <multiMFD>")
    if kind not in ("incrementalMFD", "arbitraryMFD"):
        raise ContentError(f"a <multiMFD> of kind '{kind[:60]}' is not supported.")
    own = ("magnitudes",) if kind == "arbitraryMFD" else ("min_mag", "bin_width")
    lists = children(element, "occurRates", "lengths", *own)
    rate, lengths = _list(lists["occurRates"], _RATE), each(lists["lengths"], (0, _MOST_BINS))
    if lengths.sum() != len(rate) or (lengths % 1).any():
        raise ContentError(f"<lengths> sum to {lengths.sum():g}, for {len(rate)} <occurRates>. Make them agree.")
    if kind == "arbitraryMFD":
        return _listed(_list(lists["magnitudes"], MW), rate, lengths.astype(int))
    point, place = ragged(lengths.astype(int))
    mw = each(lists["min_mag"], MW)[point] + each(lists["bin_width"], _WIDTH)[point] * place
    return _listed(mw, rate, lengths.astype(int))


def _youngs_coppersmith(element: Element) -> Listed:
    """Youngs and Coppersmith (1985): a box half a magnitude wide, as high as the exponential is one unit before it."""
    amounts = "characteristicRate", "totalMomentRate"
    only_attributes(element, ("minMag", "bValue", "binWidth", "characteristicMag", *amounts))
    children(element)
    least, b = attribute(element, "minMag", *MW), attribute(element, "bValue", *_B)
    width, box = attribute(element, "binWidth", *_WIDTH), attribute(element, "characteristicMag", 0, 9.75) - 0.25
    if least > box + 1e-9:
        raise ContentError(f"minMag of <{element.tag}> is {least:g}. Give at most characteristicMag - 0.25, {box:g}.")
    if sum(name in element.attrib for name in amounts) != 1:
        raise ContentError(f"<{element.tag}> needs {' or '.join(amounts)}. Give one of them.")
    if "characteristicRate" in element.attrib:
        height = attribute(element, "characteristicRate", *_RATE) / 0.5
    else:  # the moment of the box, and of the exponential below it down to no least magnitude, for a height of one
        b, moment = attribute(element, "bValue", _B[0], 1.499), 10 ** (1.5 * box + 9.05)
        per_height = moment * ((10**0.75 - 1) / 1.5 + 10**-b / (1.5 - b)) / _LN10
        height = attribute(element, "totalMomentRate", 0, 1e26) / per_height
    edges = np.unique(np.r_[np.arange(least, box + 0.5, width), box, box + 0.5].round(6))
    above = height * (10 ** (b * (box - 1 - np.minimum(edges, box))) / (b * _LN10) - np.maximum(edges - box, 0))
    return _listed((edges[1:] + edges[:-1]) / 2, -np.diff(above), np.array([len(edges) - 1]))


def _list(element: Element, limits: tuple[float, float]) -> np.ndarray:
    return numbers(text_of(element), f"<{element.tag}>", *limits)


def _listed(mw: np.ndarray, rate: np.ndarray, lengths: np.ndarray) -> Listed:
    if len(mw) != len(rate):
        raise ContentError(f"it has {len(mw)} <magnitudes> and {len(rate)} <occurRates>. Give a rate for each.")
    if lengths.max() > _MOST_BINS:
        raise ContentError(f"it has {lengths.max():,} magnitudes. Give at most {_MOST_BINS:,}.")
    found = Listed(mw.round(9), rate, lengths)
    if found.largest > MW[1]:
        raise ContentError(
            f"its magnitudes reach {found.largest:g}. Check minMag and binWidth: the limit is {MW[1]:g}."
        )
    return found
