"""Conditional draws from a joint model, by rejection from one stream that serves all waiting events.

Each event must get a draw from the model's distribution within its own box of tolerances. Handing a draw to the first
event that can take it would not do: later events would get only what the earlier ones leave, at the edges of their
boxes. So an event takes any draw in its box with one fixed chance, one over the number of waiting boxes that overlap
its own. These chances never sum to more than one, so no draw is used twice, and every event's draw is distributed as
if it had been sampled alone.
"""

from collections.abc import Callable

import numpy as np

from gmgm.errors import InputError
from gmgm.motions.compiled import compiled

Propose = Callable[[int, np.random.Generator, np.ndarray], tuple[np.ndarray, np.ndarray]]

_MOST_WAITING = 2048
_CELL = np.array([10.0, np.inf, 10.0])  # in tolerances; events of one cell share a narrow window
_FEWEST_DRAWS, _MOST_DRAWS = 256, 16384  # in a round
_NEAR_KM, _OFFSET_KM = 20.0, 5.0


def serve(
    scenarios: np.ndarray,
    tolerance: np.ndarray,
    propose: Propose,
    rng: np.random.Generator,
    narrows: bool,
    limit: int,
    tighter_near: bool = False,
) -> np.ndarray:
    """For each scenario, what `propose` made with a draw that is within `tolerance` of it.

    An event that has seen `limit` draws, none of them in its box, is out of the model's reach. With `tighter_near`, the
    tolerance in distance shrinks within 20 km, to a fifth on the fault.
    """
    spaced = _spread_near_the_fault if tighter_near else np.asarray
    cells = np.floor(scenarios / (_CELL * tolerance)) if narrows else np.zeros_like(scenarios)
    groups = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
    order = np.lexsort((scenarios[:, 0], groups))
    served: dict[int, np.ndarray] = {}
    for group in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
        for waiting in np.array_split(group, -(-len(group) // _MOST_WAITING)):
            unseen = np.zeros(len(waiting), np.int64)
            while len(waiting):
                wanted = scenarios[waiting]
                window = np.array([wanted.min(axis=0) - tolerance, wanted.max(axis=0) + tolerance])
                count = int(np.clip(max(16 * len(waiting), unseen.max()), _FEWEST_DRAWS, _MOST_DRAWS))
                drawn, products = propose(count, rng, window)
                taken, seen = _match(spaced(wanted) / tolerance, spaced(drawn) / tolerance, rng.random(len(drawn)))
                served.update(zip(waiting[taken >= 0], products[taken[taken >= 0]], strict=True))
                unseen = np.where(seen, 0, unseen + len(drawn))
                if unseen.max() >= limit:
                    raise InputError(_out_of_reach(wanted[unseen.argmax()], tolerance, unseen.max()))
                waiting, unseen = waiting[taken < 0], unseen[taken < 0]
    return np.array([served[event] for event in range(len(scenarios))])


def _spread_near_the_fault(scenarios: np.ndarray) -> np.ndarray:
    """Near distances drawn apart as ln(Rrup + 5 km), with which motions change about evenly."""
    mw, rrup, vs30 = scenarios.T
    near = _NEAR_KM + (_NEAR_KM + _OFFSET_KM) * np.log((rrup + _OFFSET_KM) / (_NEAR_KM + _OFFSET_KM))
    return np.column_stack([mw, np.where(rrup < _NEAR_KM, near, rrup), vs30])


@compiled()
def _match(wanted: np.ndarray, drawn: np.ndarray, luck: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The draw that each event takes (-1 for none), and whether any fell in its box.

    Values are in units of their tolerance, and `wanted` is sorted by magnitude.
    """
    mw, rrup, vs30 = wanted[:, 0].copy(), wanted[:, 1].copy(), wanted[:, 2].copy()
    chance = np.empty(len(mw))
    for event in range(len(mw)):
        rivals = 0
        for other in range(np.searchsorted(mw, mw[event] - 2), np.searchsorted(mw, mw[event] + 2, side="right")):
            rivals += (abs(rrup[other] - rrup[event]) <= 2) & (abs(vs30[other] - vs30[event]) <= 2)
        chance[event] = 1 / rivals
    taken, seen = np.full(len(mw), -1), np.zeros(len(mw), np.bool_)
    for draw in range(len(drawn)):
        m, r, v = drawn[draw]
        left = luck[draw]
        for event in range(np.searchsorted(mw, m - 1), np.searchsorted(mw, m + 1, side="right")):
            if abs(rrup[event] - r) <= 1 and abs(vs30[event] - v) <= 1:
                seen[event] = True
                if 0 <= left < chance[event] and taken[event] < 0:
                    taken[event] = draw
                left -= chance[event]
    return taken, seen


def _out_of_reach(scenario: np.ndarray, tolerance: np.ndarray, draws: int) -> str:
    return (
        "The joint model cannot reach Mw {:.3g}, Rrup {:.4g} km, Vs30 {:.4g} m/s: none of {:,} draws came within "
        "{:g} Mw, {:g} km and {:g} m/s of it. Widen `tolerance`, or use a conditional model such as cs-gmgm."
    ).format(*scenario, draws, *tolerance)
