"""Distances to flat pieces of fault, and surfaces that are made of a few and break whole."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gmgm.sources.shapes.shape import Batch, Column, Measured, Shape
from gmgm.sources.shapes.view import View, cross

Range = tuple[Column, Column]


def nearest_point(
    origin: np.ndarray, along: np.ndarray, down: np.ndarray, s_range: Range, w_range: Range
) -> list[np.ndarray]:
    """The coordinates of the point nearest to the site among origin + s along + w down, in two or three dimensions.

    The squared distance is convex. So take the best w of all, hold it to its range, and find the best s for that w;
    then hold s to its range, and find the best w for that s.
    """
    aa, ad, dd = along @ along, along @ down, down @ down
    oa, od = origin @ along, origin @ down
    determinant = aa * dd - ad**2
    w = np.clip((oa * ad - od * aa) / determinant if determinant > 1e-12 * aa * dd else 0.0, *w_range)
    s = np.clip(-(oa + w * ad) / aa, *s_range)
    if dd > 1e-18:  # seen from above, a vertical plane has no second side
        w = np.clip(-(od + s * ad) / dd, *w_range)
    return [o + s * a + w * d for o, a, d in zip(origin, along, down, strict=True)]


def rrup_and_rjb(
    view: View, origin: np.ndarray, along: np.ndarray, down: np.ndarray, s_range: Range, w_range: Range
) -> tuple[np.ndarray, np.ndarray]:
    east, north, depth = nearest_point(origin, along, down, s_range, w_range)
    rrup = view.distance(east**2 + north**2, depth)
    east, north = nearest_point(origin[:2], along[:2], down[:2], s_range, w_range)
    return rrup, np.sqrt(east**2 + north**2)


@dataclass(frozen=True, eq=False)
class Planes(Shape):
    corners: np.ndarray  # (planes, 4, 3): top left, top right, bottom right, bottom left
    rake: float

    kind = "fault"

    def outlines(self, view: View) -> tuple[np.ndarray, ...]:
        return tuple(view.project(self.corners)[..., :2])

    def ruptures(self, view: View, mw: np.ndarray) -> Iterator[Batch]:
        top_left, top_right, bottom_right, bottom_left = view.project(self.corners).transpose(1, 0, 2)
        along, down = top_right - top_left, (bottom_left - top_left + bottom_right - top_right) / 2
        normal = np.cross(along, down)
        area, length = np.linalg.norm(normal, axis=1), np.hypot(*along[:, :2].T)
        if min(area.min(), length.min()) < 1e-9:
            raise ValueError("a plane has no length or no width. Check its corners.")
        pieces = zip(top_left, along, down, strict=True)
        rrup, rjb = np.min([rrup_and_rjb(view, *piece, (0, 1), (0, 1)) for piece in pieces], axis=0)
        dip = np.degrees(np.arccos(np.minimum(abs(normal[:, 2]) / area, 1)))
        top = np.minimum(top_left[:, 2], top_right[:, 2])
        ztor, mean_dip, width, middle = np.average([top, dip, area / length, top + down[:, 2] / 2], 1, area)
        rx = _generalised_rx(top_left[:, :2], along[:, :2], dips_right=-normal[:, 2] / area)
        yield Batch(np.arange(len(mw)), 1.0, Measured(rrup, rjb, rx, ztor, mean_dip, self.rake, width, middle))


def _generalised_rx(start: np.ndarray, along: np.ndarray, dips_right: np.ndarray) -> float:
    """The coordinate T of Spudich and Chiou (2015): a weighted mean of the distances to the right of each top edge."""
    length = np.hypot(*along.T)
    unit = along / length[:, None]
    u, t = -(start * unit).sum(axis=1), cross(unit, start)
    t = np.where(abs(t) < 1e-9, 1e-9, t)
    weight = np.arctan2(length * abs(t), t**2 - u * (length - u)) / abs(t)  # the integral of 1 / r^2 along the edge
    concordant = np.where(along @ along[length.argmax()] < 0, -1, 1)
    leaning = np.average(concordant * dips_right, weights=length)
    # Positive on the hanging wall, whichever way the corners were listed; if vertical, right of most of the edges.
    side = np.sign(leaning) if abs(leaning) > 0.02 else 1 if concordant @ length >= 0 else -1
    return float(side * np.average(concordant * t, weights=weight))
