"""Write gmgm/design/record_extremes.csv, the bounds beyond which a design suite passes a motion over.

Run `python benchmarks/record_extremes.py`. It needs the flatfiles and the records in ../shared.
"""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd

from gmgm.motions import Motions
from gmgm.motions.fourier import ln_high_frequency_ratio, roughness
from gmgm.motions.measures import measure

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
PEAKS = {"pga_cmps2": "PGA", "pgv_cmps": "PGV_raw", "pga_v_cmps2": "PGA:V", "sa_v_0.1s_cmps2": "SA(0.1):V"}
SHAPES = ["roughness", "high_frequency_fall"]
NEAR_KM = {"crustal": 100, "subduction": 300}  # beyond, the path alone removes the high frequencies


def of_flatfile(file: Path) -> pd.DataFrame:
    return pd.read_csv(file, low_memory=False).reindex(columns=["mw", *PEAKS]).rename(columns=PEAKS)


def of_records(folder: Path, near_km: float) -> pd.DataFrame:
    """Records with no Vs30 are left out: most are from the lake bed of Mexico City."""
    metadata = pd.read_csv(folder / "metadata.csv").dropna(subset=["station_vs30_mps", "source_magnitude"])
    rows = []
    with h5py.File(folder / "waveforms.hdf5") as file:
        for record in metadata[metadata["path_rup_distance_km"] <= near_km].itertuples():
            motion = Motions(file["data"][record.trace_name][()][None], 1 / record.trace_sampling_rate_hz)
            names = list(PEAKS.values())[: 4 if motion.acceleration.shape[1] == 3 else 2]
            row = measure(motion, names, component="RotD50").iloc[0].to_dict()
            shapes = roughness(motion).item(), -ln_high_frequency_ratio(motion).item()
            rows.append({"mw": record.source_magnitude, **row, **dict(zip(SHAPES, shapes, strict=True))})
    return pd.DataFrame(rows)


def extremes(records: pd.DataFrame) -> pd.DataFrame:
    """The largest value among records up to each magnitude, in the rows where one grows. Shapes take all records."""
    records = records.assign(mw=np.maximum(records["mw"].round(1), 5.5))
    peaks = records.groupby("mw")[list(PEAKS.values())].max().cummax().ffill().apply(np.ceil)
    return peaks.drop_duplicates().assign(**records[SHAPES].max().round(2))


if __name__ == "__main__":
    crustal = [of_flatfile(SHARED / "flatfile/records.csv.gz"), of_records(SHARED / "corpus-3c", NEAR_KM["crustal"])]
    subduction = [
        of_flatfile(SHARED / "subduction/flatfile.csv.gz"),
        of_records(SHARED / "subduction/corpus", NEAR_KM["subduction"]),
    ]
    # Few subduction records are strong, so those earthquakes are allowed whatever crustal ones have done.
    kinds = {"crustal": pd.concat(crustal), "subduction": pd.concat(crustal + subduction)}
    table = pd.concat({kind: extremes(records) for kind, records in kinds.items()}, names=["kind"])
    table.to_csv(ROOT / "gmgm/design/record_extremes.csv", float_format="%g")
    print(table)
    for kind, records in {"crustal": crustal[1], "subduction": subduction[1]}.items():
        print(f"{len(records)} {kind} records:", records[SHAPES].quantile([0.5, 0.99, 0.999, 1]), sep="\n")
