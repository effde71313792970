"""Magnitude distributions. Each gives its quantiles for sampling, and nodes for integration."""

from abc import abstractmethod
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from gmgm.files.settings import Settings, normalised
from gmgm.hazard.sources.magnitudes import Bins

Mw = Annotated[float, Field(ge=3, le=10)]


class Magnitudes(Settings):
    @abstractmethod
    def bins(self, min_mw: float) -> Bins:
        """With probabilities as their rates. None reaches across `min_mw`."""

    @property
    def annual_rate(self) -> float | None:
        """Of all its events, if it says."""
        return None

    @abstractmethod
    def quantile(self, u: np.ndarray) -> np.ndarray:
        """Mw for uniform numbers."""

    @abstractmethod
    def edges(self) -> np.ndarray:
        """Cumulative probabilities from 0 to 1 that cut the distribution into cells of about one magnitude each."""

    def nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """Magnitudes, and probabilities that sum to one."""
        edges = self.edges()
        return self.quantile((edges[1:] + edges[:-1]) / 2), np.diff(edges)


class Fixed(Magnitudes):
    kind: Literal["fixed"]
    mw: Mw

    def bins(self, min_mw: float) -> Bins:
        return Bins.exact(np.array([self.mw]), np.ones(1))

    def quantile(self, u: np.ndarray) -> np.ndarray:
        return np.full(np.shape(u), self.mw)

    def edges(self) -> np.ndarray:
        return np.array([0.0, 1.0])


class GutenbergRichter(Magnitudes):
    """The exponential distribution, truncated at both ends."""

    kind: Literal["gutenberg-richter"]
    min: Mw
    max: Mw
    b: float = Field(gt=0, le=3)
    a: float | None = Field(default=None, ge=-20, le=20)  # log10 of the annual rate above Mw 0, were there no `max`

    @property
    def annual_rate(self) -> float | None:
        return None if self.a is None else 10 ** (self.a - self.b * self.min) - 10 ** (self.a - self.b * self.max)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.max <= self.min:
            raise ValueError(f"max is {self.max:g}. Give more than min, {self.min:g}, or use kind = 'fixed'.")
        return self

    def bins(self, min_mw: float) -> Bins:
        """Two Gauss-Legendre points in each tenth of a magnitude."""
        tenths = np.arange(np.floor(self.min * 10), self.max * 10) / 10
        edges = np.unique(np.clip([*tenths, min_mw, self.max], self.min, self.max).round(9))
        mw, widths = gauss_nodes(edges)
        halves = np.interp(np.arange(len(mw) + 1) / 2, np.arange(len(edges)), edges)
        density = widths * 10 ** (-self.b * (mw - self.min))
        return Bins(mw, halves[:-1], halves[1:], density / density.sum(), np.zeros(len(mw), int))

    def quantile(self, u: np.ndarray) -> np.ndarray:
        beta = self.b * np.log(10)
        return np.asarray(self.min - np.log1p(u * np.expm1(-beta * (self.max - self.min))) / beta)

    def edges(self) -> np.ndarray:
        steps = np.arange(np.floor(self.min * 10) + 1, self.max * 10 - 1e-6) / 10  # multiples of 0.1
        cumulative = -np.expm1(-self.b * np.log(10) * (np.r_[self.min, steps, self.max] - self.min))
        return np.unique(cumulative / cumulative[-1])

    def nodes(self) -> tuple[np.ndarray, np.ndarray]:
        u, weights = gauss_nodes(self.edges())
        return self.quantile(u), weights


class Tabulated(Magnitudes):
    kind: Literal["table"]
    mw: tuple[Mw, ...] = Field(min_length=1, max_length=1000)
    probabilities: tuple[Annotated[float, Field(gt=0)], ...]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.mw) != len(self.probabilities):
            raise ValueError("mw and probabilities differ in length. Give a probability for each magnitude.")
        normalised(self.probabilities, "probabilities")
        return self

    def bins(self, min_mw: float) -> Bins:
        return Bins.exact(np.array(self.mw), np.array(self.probabilities) / sum(self.probabilities))

    def quantile(self, u: np.ndarray) -> np.ndarray:
        return np.array(self.mw)[np.searchsorted(self.edges()[1:-1], u, side="right")]

    def edges(self) -> np.ndarray:
        cumulative = np.cumsum([0, *self.probabilities])
        return np.asarray(cumulative / cumulative[-1])


def gauss_nodes(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two Gauss-Legendre points in each interval, and their weights."""
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * (0.5 + np.array([-1, 1]) / np.sqrt(12))).ravel(), np.repeat(widths / 2, 2)
