"""`gmgm.prepare`: a dataset's records, as the models train on them."""

from collections.abc import Sequence
from pathlib import Path

from gmgm.datasets.preparation.batches import PreparedDataset, as_splits, with_conditions
from gmgm.datasets.preparation.cache import prepare_once
from gmgm.datasets.preparation.prepare import listed
from gmgm.errors import InputError
from gmgm.models.conditions import check_names
from gmgm.motions.layout import SAMPLES
from gmgm.registry.location import cache_folder


def prepare(
    data: str | Path | Sequence[str | Path],
    *,
    components: int = 3,
    samples: int = SAMPLES,
    conditions: Sequence[str] = (),
) -> PreparedDataset:
    """Prepare a dataset as `train` does, and return its `train`, `validation` and `test` splits.

    The work is done once, and kept in a cache beside the MLflow store.

    Parameters
    ----------
    data
        The folder of a labelled dataset, or a list of several.
    components
        1 for one horizontal, 2 for a pair, and 3 for a pair and the vertical.
    samples
        The length to which each record is cut or padded, at 100 Hz.
    conditions
        Further conditions, such as "zhyp". Records that do not state them are left out.
    """
    if components not in (1, 2, 3):
        raise InputError(f"components is {components!r}. Give 1, 2 or 3.")
    check_names(conditions)
    prepared = with_conditions(prepare_once(cache_folder(), listed(data), samples), conditions)
    return as_splits(prepared, components, samples, conditions)
