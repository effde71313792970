"""Magnitude distributions. Each gives its bins for a table of ruptures, and its quantiles for Algorithm 1."""

from abc import abstractmethod
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from gmgm.files.settings import Settings, normalised
from gmgm.sources.magnitudes import Bins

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


class Fixed(Magnitudes):
    kind: Literal["fixed"]
    mw: Mw

    def bins(self, min_mw: float) -> Bins:
        return Bins.exact(np.array([self.mw]), np.ones(1))

    def quantile(self, u: np.ndarray) -> np.ndarray:
        return np.full(np.shape(u), self.mw)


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
        cumulative = np.cumsum(self.probabilities)
        return np.array(self.mw)[np.searchsorted(cumulative[:-1] / cumulative[-1], u, side="right")]


def gauss_nodes(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two Gauss-Legendre points in each interval, and their weights."""
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * (0.5 + np.array([-1, 1]) / np.sqrt(12))).ravel(), np.repeat(widths / 2, 2)
