"""A page for each motion of a design suite: its histories, its Husid plot, its spectra and its measures.

The page is drawn as SVG, which prints sharply. Matplotlib would take longer over the pages than all the rest.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup, escape
from matplotlib.colors import to_hex
from matplotlib.ticker import MaxNLocator

from gmgm.design.suite import Suite
from gmgm.motions import G, Motions
from gmgm.motions.components import ROTATED, TRACES
from gmgm.motions.filters import integrate
from gmgm.motions.measures import measure
from gmgm.reports.design_figures import COLOURS

# heading: (measure, what to divide it by, decimals)
_MEASURES = {
    "PGA (g)": ("PGA", G, 2),
    "PGV (cm/s)": ("PGV_raw", 1, 0),
    "PGD (cm)": ("PGD", 1, 1),
    "Arias (m/s)": ("Arias", 100, 2),
    "CAV (m/s)": ("CAV", 100, 1),
    "D5-75 (s)": ("D5-75", 1, 1),
    "D5-95 (s)": ("D5-95", 1, 1),
}
_HISTORIES = ("Acceleration (g)", "Velocity (cm/s)", "Displacement (cm)")
_SHOWN_ENERGY = 0.998  # the histories are drawn until this share of the squared acceleration and velocity has come
_WIDTH, _HEIGHT = 840, 850  # of the drawing
_LEFT, _BAND = 62, 184  # where the histories start, and the height of each quantity's
_MOST_POINTS = 3000  # of a line; a longer one keeps the lowest and the highest value of each short stretch


def measures_table(motion: Motions) -> dict[str, dict[str, str]]:
    """One motion's measures as text, by component and heading."""
    components = [*TRACES[: motion.acceleration.shape[1]], *ROTATED]
    values = measure(motion, [f"{name}:{each}" for each in components for name, _, _ in _MEASURES.values()]).iloc[0]
    table: dict[str, dict[str, str]] = {each: {} for each in components}
    for each in components:
        for heading, (name, scale, decimals) in _MEASURES.items():
            table[each][heading] = f"{values[f'{name}:{each}'] / scale:.{decimals}f}"
    return table


def motion_page(motion: Motions, suite: Suite, place: int, labels: Mapping[str, str], component: str) -> Markup:
    """The drawing of one motion.

    Parameters
    ----------
    motion, suite, place
        The motion, its suite, and its place there.
    labels
        What to call H1, H2 and V.
    component
        That of the target.
    """
    acceleration = motion.acceleration[0].astype(np.float64)
    velocity = integrate(acceleration, motion.dt)
    husid = _running_share(acceleration)
    last = max((share < _SHOWN_ENERGY).sum(axis=1).max() for share in (husid, _running_share(velocity)))
    end = min(int(1.1 * last) + 2, acceleration.shape[1])
    time = np.arange(end) * motion.dt

    parts = []
    for row, history in enumerate((acceleration / G, velocity, integrate(velocity, motion.dt))):
        parts += _histories(time, history[:, :end], row, labels)
    panel = _Panel(_LEFT, 625, 310, 185, (0, time[-1]), (0, 1))
    parts += panel.x_axis(_ticks(time[-1], 6), "Time (s)") + panel.y_axis([0.05, 0.5, 0.75, 0.95])
    parts.append(_text(16, 717, "Share of Arias intensity", turned=True))
    parts += [panel.line(time, share[:end], COLOURS[trace], 1.3) for trace, share in zip(TRACES, husid, strict=False)]
    parts += _spectra(suite, place, component)
    title = "<title>Acceleration, velocity, displacement, Husid plot and spectra</title>"
    return Markup(f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" font-size="12">{title}{"".join(parts)}</svg>')


@dataclass(frozen=True)
class _Panel:
    """A rectangle of the drawing, and the values at its edges."""

    left: float
    top: float
    width: float
    height: float
    x_range: tuple[float, float]
    y_range: tuple[float, float]
    logarithmic: bool = False  # in x

    def x(self, values: np.ndarray | float) -> np.ndarray:
        scale = np.log if self.logarithmic else np.asarray
        low, high = scale(self.x_range)
        return np.asarray(self.left + self.width * (scale(values) - low) / (high - low))

    def y(self, values: np.ndarray | float) -> np.ndarray:
        low, high = self.y_range
        return np.asarray(self.top + self.height * (high - values) / (high - low))

    def line(self, x: np.ndarray, y: np.ndarray, colour: str, thickness: float, dashed: bool = False) -> str:
        kept = _extremes(y)
        points = np.column_stack([self.x(x[kept]), self.y(y[kept])]).ravel().tolist()
        style = f'stroke="{to_hex(colour)}" stroke-width="{thickness}"' + ' stroke-dasharray="5 3"' * dashed
        listed = "%.1f,%.1f " * len(kept) % tuple(points)
        return f'<polyline fill="none" stroke-linejoin="round" {style} points="{listed}"/>'

    def x_axis(self, ticks: Iterable[float], label: str = "") -> list[str]:
        """A rule at each tick. With a `label`, the ticks' values too."""
        bottom, parts = self.top + self.height, []
        for tick in ticks:
            parts.append(_rule(self.x(tick), self.top, self.x(tick), bottom))
            if label:
                parts.append(_text(self.x(tick), bottom + 15, f"{tick:g}"))
        frame = f'<path fill="none" stroke="#555" d="M{self.left} {self.top}V{bottom}h{self.width}"/>'
        return [*parts, frame, _text(self.left + self.width / 2, bottom + 32, label)]

    def y_axis(self, ticks: Iterable[float], size: int = 12) -> list[str]:
        parts = []
        for tick in ticks:
            parts.append(_rule(self.left, self.y(tick), self.left + self.width, self.y(tick)))
            parts.append(_text(self.left - 5, self.y(tick) + size / 3, f"{tick:g}", "end", size=size))
        return parts


def _histories(time: np.ndarray, history: np.ndarray, row: int, labels: Mapping[str, str]) -> list[str]:
    """The components of one quantity, one under another and to one scale."""
    peak, top, width = max(abs(history).max(), 1e-12), 4 + row * (_BAND + 10), _WIDTH - _LEFT - 8
    step, height = float(f"{0.65 * peak:.1g}"), _BAND / len(history)
    whole = _Panel(_LEFT, top, width, _BAND, (0, time[-1]), (0, 1))
    parts = whole.x_axis(_ticks(time[-1], 10), "Time (s)" if row == len(_HISTORIES) - 1 else "")
    parts.append(_text(16, top + _BAND / 2, _HISTORIES[row], turned=True))
    for place, (trace, values) in enumerate(zip(TRACES, history, strict=False)):
        panel = _Panel(_LEFT, top + place * height, width, height, (0, time[-1]), (-1.03 * peak, 1.03 * peak))
        parts += [*panel.y_axis([-step, 0, step], size=10), panel.line(time, values, COLOURS[trace], 0.7)]
        parts.append(_text(_LEFT + width - 2, panel.top + 14, labels[trace], "end", COLOURS[trace]))
    return parts


def _spectra(suite: Suite, place: int, component: str) -> list[str]:
    names = dict.fromkeys([component, *(trace for trace in TRACES if trace in suite.each)])
    curves = {name: suite.each[name].iloc[place] for name in names}
    curves["Target"] = suite.spectra.set_index("period_s")["target"]
    if suite.vertical is not None:
        curves["Target of V (dashed)"] = suite.vertical.set_index("period_s")["target"]
    shortest = min(curve.index.min() for curve in curves.values())
    longest = max(curve.index.max() for curve in curves.values())
    highest = 1.05 * max(curve.max() for curve in curves.values()) / G
    panel = _Panel(445, 625, _WIDTH - 453, 185, (shortest, longest), (0, highest), logarithmic=True)
    periods = [period for period in (0.01, 0.03, 0.1, 0.3, 1, 3, 10) if shortest <= period <= longest]
    parts = panel.x_axis(periods, "Period (s)") + panel.y_axis(_ticks(highest, 6))
    parts.append(_text(403, 717, "SA, 5% damping (g)", turned=True))
    for row, (name, curve) in enumerate(curves.items()):
        colour = "k" if name.startswith("Target") else COLOURS.get(name, "C3")
        parts.append(panel.line(curve.index.to_numpy(), curve.to_numpy() / G, colour, 1.3, dashed="dashed" in name))
        parts.append(_text(_WIDTH - 12, panel.top + 13 * (row + 1), name, "end", colour, size=11))
    return parts


def _ticks(highest: float, most: int) -> list[float]:
    return [tick for tick in MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(0, highest) if 0 <= tick <= highest]


def _rule(x1: np.ndarray | float, y1: np.ndarray | float, x2: np.ndarray | float, y2: np.ndarray | float) -> str:
    return f'<path stroke="#e3e7ec" stroke-width="0.7" d="M{x1:.1f} {y1:.1f}L{x2:.1f} {y2:.1f}"/>'


def _text(
    x: np.ndarray | float,
    y: np.ndarray | float,
    words: str,
    anchor: str = "middle",
    colour: str = "k",
    size: int = 12,
    turned: bool = False,
) -> str:
    place = f'transform="translate({x:.1f} {y:.1f}){" rotate(-90)" * turned}"'
    return f'<text {place} text-anchor="{anchor}" fill="{to_hex(colour)}" font-size="{size}">{escape(words)}</text>'


def _extremes(values: np.ndarray) -> np.ndarray:
    """The places of the points to draw. No peak is lost."""
    if len(values) <= _MOST_POINTS:
        return np.arange(len(values))
    stretch = -(-2 * len(values) // _MOST_POINTS)
    stretches = np.pad(values, (0, -len(values) % stretch), mode="edge").reshape(-1, stretch)
    starts = np.arange(len(stretches)) * stretch
    return np.union1d(starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1))


def _running_share(history: np.ndarray) -> np.ndarray:
    running = np.cumsum(history**2, axis=1)
    return np.asarray(running / np.maximum(running[:, -1:], 1e-300))
