"""Lets `mlflow.pyfunc.load_model` open a model, with no pickle."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

_MLMODEL = """\
flavors:
  python_function:
    loader_module: gmgm.registry.pyfunc
"""


def write_mlmodel(folder: Path) -> None:
    (folder / "MLmodel").write_text(_MLMODEL, encoding="utf-8")


class _Predictor:
    def __init__(self, folder: Path) -> None:
        from gmgm.models.model import open_model

        self._model = open_model(folder)

    def predict(self, table: pd.DataFrame, params: Any = None) -> np.ndarray:
        """A motion in cm/s^2 for each row of `mw`, `rrup` and `vs30`. The first `seed`, if any, seeds them all."""
        seed = int(table["seed"].iloc[0]) if "seed" in table else None
        return self._model.generate(table["mw"], table["rrup"], table["vs30"], seed=seed).acceleration


def _load_pyfunc(path: str) -> _Predictor:
    return _Predictor(Path(path))
