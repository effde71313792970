"""Lets `mlflow.pyfunc.load_model` open a model, and `mlflow models serve` serve it, with no pickle."""

import platform
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gmgm import __version__
from gmgm.errors import InputError
from gmgm.models.card import Card
from gmgm.models.conditions import columns_of
from gmgm.models.plugins import SCRIPT
from gmgm.motions.lengths import joined

_SCENARIO, _SEED = ("mw", "rrup", "vs30"), "seed"
_DECIDING = ("mlflow", "numpy", "scipy", "torch")  # libraries whose versions are pinned beside gmgm's


def write_mlmodel(folder: Path, card: Card) -> None:
    """Write the files that make a model's folder an MLflow model: its signature and its requirements."""
    from mlflow.models import Model, ModelSignature
    from mlflow.types.schema import AnyType, ColSpec, Schema, TensorSpec

    # Under the type "double", MLflow would refuse a column of whole numbers, such as a Vs30 of 400.
    columns = [ColSpec(AnyType(), name) for name in (*_SCENARIO, *columns_of(card.training.get("conditions", ())))]
    inputs = Schema([*columns, ColSpec(AnyType(), _SEED, required=False)])
    outputs = Schema([TensorSpec(np.dtype("float32"), (-1, card.components, -1))])
    units = {"rrup": "km", "vs30": "m/s", "output": "cm/s^2 at 100 Hz, as (motions, components, samples)"}
    model = Model(signature=ModelSignature(inputs, outputs), metadata={"units": units, "checksum": card.checksum})
    python, environment = platform.python_version(), {"virtualenv": "python_env.yaml"}
    model.add_flavor("python_function", loader_module=__name__, python_version=python, env=environment)
    model.save(str(folder / "MLmodel"))

    # A label such as "+cpu" names a build that only one index has.
    wanted = [f"gmgm-psha=={__version__}", *(f"{name}=={metadata.version(name).split('+')[0]}" for name in _DECIDING)]
    package = card.network.get("package")
    if package == SCRIPT:
        wanted.append(f"# and a package that offers the plug-in '{card.network['gan']}', which a script defined")
    elif package:
        wanted.append(f"{package}=={card.network['package_version']}")
    (folder / "requirements.txt").write_text("\n".join(wanted) + "\n", encoding="utf-8")
    recipe = f"python: {python}\nbuild_dependencies:\n- pip\ndependencies:\n- -r requirements.txt\n"
    (folder / "python_env.yaml").write_text(recipe, encoding="utf-8")


class _Predictor:
    def __init__(self, folder: Path) -> None:
        from gmgm.models.model import open_model

        self._model = open_model(folder)

    def predict(self, table: pd.DataFrame, params: Any = None) -> np.ndarray:
        """A motion in cm/s^2 for each row of `mw`, `rrup`, `vs30` and the model's further conditions.

        The rows that share a `seed` get what one call of `generate` with that seed gives. Rows with none are random.
        """
        table = pd.DataFrame(table).reset_index(drop=True)
        for name in (*_SCENARIO, *columns_of(self._model.conditions)):
            if name not in table:
                raise InputError(f"The model needs the column {name}. Add it to the table.")
        groups: dict[int | None, list[int]] = {}
        for row, seed in enumerate(table[_SEED] if _SEED in table else [None] * len(table)):
            groups.setdefault(_whole(seed), []).append(row)
        if not groups:
            raise InputError("The table has no rows. Give one for each motion.")
        motions = [self._generate(table.iloc[rows], seed) for seed, rows in groups.items()]
        return joined(motions)[np.argsort(np.concatenate(list(groups.values())))]

    def _generate(self, rows: pd.DataFrame, seed: int | None) -> np.ndarray:
        conditions = {name: rows[name].to_numpy() for name in columns_of(self._model.conditions)}
        mw, rrup, vs30 = (rows[name].to_numpy() for name in _SCENARIO)
        return self._model.generate(mw, rrup, vs30, seed=seed, conditions=conditions).acceleration


def _whole(seed: Any) -> int | None:
    if pd.isna(seed):
        return None
    try:
        if float(seed).is_integer():
            return int(seed)
    except (TypeError, ValueError):
        pass
    raise InputError(f"A seed is {seed!r}. Give a whole number, or leave it blank.")


def _load_pyfunc(path: str) -> _Predictor:
    return _Predictor(Path(path))
