"""The tectonic settings that ground-motion models tell apart."""

import numpy as np
import pandas as pd

CRUSTAL = "crustal"  # shallow earthquakes of active regions
STABLE = "stable"  # those of stable continental crust
INTERFACE = "interface"
INTRASLAB = "intraslab"
TECTONICS = (CRUSTAL, STABLE, INTERFACE, INTRASLAB)  # an array of settings holds positions in this tuple
SUBDUCTION = (INTERFACE, INTRASLAB)

# What a `source_type` must contain to name each setting. SeisBench's own word, "earthquake", names none.
_SETTING_WORDS = {
    INTERFACE: "interface|interplate|megathrust",
    INTRASLAB: "slab",
    STABLE: r"\bstable|craton",
    CRUSTAL: "crust",
}


def stated_settings(table: pd.DataFrame) -> np.ndarray:
    """The tectonic setting that each row's `source_type` names, or "" if it names none."""
    words = table.get("source_type", pd.Series("", table.index)).astype(object).fillna("").astype(str).str.casefold()
    named = [words.str.contains(pattern).to_numpy(bool) for pattern in _SETTING_WORDS.values()]
    return np.select(named, list(_SETTING_WORDS), "")


def tectonics_of(table: pd.DataFrame) -> np.ndarray:
    """Each row's position in `TECTONICS`. A row that names no setting is taken as crustal."""
    return np.array([TECTONICS.index(setting or CRUSTAL) for setting in stated_settings(table)], dtype=np.int64)
