"""A prepared dataset as a user's own training code takes it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gmgm.datasets.preparation.prepare import SCENARIO, Prepared
from gmgm.datasets.store.columns import own_conditions
from gmgm.errors import InputError
from gmgm.files.rows import Rows, take
from gmgm.models.conditions import CONDITIONS, columns_of

if TYPE_CHECKING:
    from torch import Tensor


@dataclass(frozen=True, eq=False)
class Split:
    """The records of the training, validation or test earthquakes. Their waveforms stay on disk until they are read.

    `records` has a row for each: record, event, mw, rrup (km), vs30 (m/s), length (samples), horizontals (1 or 2),
    vertical, lowest_usable_hz, station, and each further condition, which is NaN where the dataset does not state it.
    """

    records: pd.DataFrame = field(repr=False)
    _motions: Rows = field(repr=False)
    components: int
    samples: int
    conditions: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.records)

    def acceleration(self, rows: ArrayLike | slice = slice(None)) -> np.ndarray:
        """Read some records, as (records, components, samples) in cm/s^2 at 100 Hz.

        The P wave arrives at sample 100. A component that a record lacks is zero, and so is all after its end.

        Parameters
        ----------
        rows
            Positions in `records`. By default all are read, which a large dataset may not leave memory for.
        """
        numbers = np.atleast_1d(np.arange(len(self))[rows if isinstance(rows, slice) else np.asarray(rows)])
        return self._padded(self._motions[numbers])[:, : self.components]

    def batch(self, rows: ArrayLike, rng: np.random.Generator | None = None) -> "dict[str, Tensor]":
        """Some records as tensors.

        The keys are `acceleration`, as from that method; `conditions`, with the columns Mw, Rrup in km, Vs30 in m/s
        and then the further conditions; `has`, which is (records, components) and 1 for each component that was
        recorded; `length`, in samples; and `lowest_usable_hz`, which is NaN where it is unknown.

        Parameters
        ----------
        rows
            Positions in `records`.
        rng
            If it is given, each pair of horizontals is turned to a random azimuth.
        """
        import torch

        numbers = np.atleast_1d(np.asarray(rows))
        records, motions = self.records.iloc[numbers], self._padded(self._motions[numbers])
        paired = (records["horizontals"] == 2).to_numpy()
        if rng is not None:
            turns = np.exp(1j * paired * rng.uniform(0, 2 * np.pi, len(numbers)))
            turned = (motions[:, 0] + 1j * motions[:, 1]) * turns[:, None]
            motions[:, 0], motions[:, 1] = turned.real, turned.imag
        values = {
            "acceleration": motions[:, : self.components],
            "conditions": records[[*SCENARIO, *self.conditions]].to_numpy(),
            "has": np.column_stack([np.ones(len(numbers)), paired, records["vertical"]])[:, : self.components],
            "lowest_usable_hz": records["lowest_usable_hz"].to_numpy(),
        }
        tensors = {name: torch.from_numpy(np.array(array, np.float32)) for name, array in values.items()}
        return tensors | {"length": torch.tensor(records["length"].to_numpy())}

    def _padded(self, motions: np.ndarray) -> np.ndarray:
        return np.pad(motions, [(0, 0), (0, 0), (0, self.samples - motions.shape[2])])


@dataclass(frozen=True, eq=False)
class PreparedDataset:
    """A dataset's usable records, split by earthquake. `left_out` names the others, each with the reason."""

    name: str
    checksum: str
    train: Split
    validation: Split
    test: Split
    left_out: pd.DataFrame = field(repr=False)


def as_splits(data: Prepared, components: int, samples: int, conditions: Sequence[str] = ()) -> PreparedDataset:
    def split(name: str) -> Split:
        rows = np.flatnonzero(data.records["split"] == name)
        records = data.records.iloc[rows].reset_index(drop=True)
        return Split(records, take(data.motions, rows), components, samples, tuple(conditions))

    return PreparedDataset(data.name, data.checksum, split("train"), split("validation"), split("test"), data.left_out)


def with_conditions(data: Prepared, conditions: Sequence[str]) -> Prepared:
    """With a column of `records` for each of a model's further conditions, less the records that do not state it."""
    for name, labels in columns_of(conditions).items():
        if name not in CONDITIONS:
            values = own_conditions(data.cells.loc[data.records["record"]], name, labels, data.name)
            values.index = data.records.index
            data = replace(data, records=data.records.drop(columns=values.columns, errors="ignore").join(values))
            data = data.without(values.isna().any(axis=1).to_numpy(), f"it states no {name} that the model takes")
            continue
        meaning, column, _, _ = CONDITIONS[name]
        unknown = data.records[name].isna().to_numpy()
        if unknown.all():
            raise InputError(
                f"The model is conditioned on {name}, {meaning}, and no record of {data.name} states it. "
                f"Add the column {column} to the dataset's metadata.csv."
            )
        if unknown.any():
            data = data.without(unknown, f"it does not state {name} ({column})")
    return data
