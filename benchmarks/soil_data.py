"""The measured profiles and the borehole records of ../shared/soil, as [soil] tables and motions."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from gmgm import Motions

# 40 m of soft clay on rock
SOFT_CLAY: dict[str, Any] = {
    "layers": [
        {"thickness_m": h, "vs_mps": vs, "unit_weight_kn_m3": 18, "plasticity_index": 15, "strength_kpa": strength}
        for h, vs, strength in [(4, 140, 40), (8, 170, 55), (12, 220, 90), (16, 300, 160)]
    ],
    "water_table_m": 2,
    "rock": {"vs_mps": 760},
}


def untuned_layers(thicknesses: Any, velocities: Any, strength: bool) -> list[dict[str, Any]]:
    """Where only Vs is known: Darendeli's curves with a plasticity index of 15, and a friction angle."""
    layers = []
    for thickness, vs in zip(thicknesses, velocities, strict=True):
        layer = {"thickness_m": float(thickness), "vs_mps": float(vs), "plasticity_index": 15}
        layer["unit_weight_kn_m3"] = 18 if vs < 400 else 20 if vs < 760 else 22
        layers.append(layer | ({"friction_angle_deg": 35} if strength and vs < 760 else {}))
    return layers


def bay_area_profiles(shared: Path, strength: bool = True) -> list[dict[str, Any]]:
    """The 210 profiles of the San Francisco Bay, each on rock of 760 m/s or as stiff as its last layer."""
    table = pd.read_csv(shared / "soil/profiles/san_francisco_bay.csv.gz").dropna(subset="Thk")
    return [
        {
            "layers": untuned_layers(rows.Thk, rows.Vs, strength),
            "rock": {"vs_mps": max(760.0, float(rows.Vs.iloc[-1]))},
            "water_table_m": 3,
        }
        for _, rows in table.groupby(["DSID", "VelID"])
    ]


def kiknet_pairs(shared: Path, strength: bool = True) -> Iterator[tuple[dict[str, Any], Motions, Motions]]:
    """Each pair's column, its borehole record and its surface record."""
    folder = shared / "soil/kiknet"
    profiles = pd.read_csv(folder / "profiles.csv")
    with h5py.File(folder / "pairs.hdf5") as file:
        for pair in pd.read_csv(folder / "pairs.csv").itertuples():
            rows = profiles[profiles.station == pair.station]
            layers = untuned_layers(rows.thickness_m[:-1], rows.vs_mps[:-1], strength)
            rock = {"vs_mps": float(rows.vs_mps.iloc[-1])}
            borehole, surface = (Motions(np.array(trace)[None, None], pair.dt_s) for trace in file[pair.name])
            yield {"layers": layers, "rock": rock, "water_table_m": 3, "input": "within"}, borehole, surface


def reference_records(shared: Path, pga: float, seconds: float = 30) -> Motions:
    """Nine real records at 100 Hz, each scaled to one PGA in cm/s^2 and cut to the part around its peak."""
    samples, traces = round(100 * seconds), []
    with np.load(shared / "reference/motions.npz") as file:
        for name in sorted(set(file.files) - {"dt"}):
            trace = file[name] * (pga / abs(file[name]).max())
            part = trace[max(abs(trace).argmax() - samples // 2, 0) :][:samples]
            taper = np.clip(np.minimum(np.arange(len(part)), np.arange(len(part))[::-1]) / 100, 0, 1)
            traces.append(np.pad(part * taper, (0, samples - len(part))))
    return Motions(np.array(traces)[:, None], 0.01)
