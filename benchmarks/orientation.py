"""Fit `orientation = "fault"` to records, check it on earthquakes that the fit did not see, and try it on models.

    .venv/bin/python benchmarks/orientation.py CORPUS [MODEL...]

CORPUS is a SeisBench folder whose metadata give the strike and each horizontal's azimuth. The script prints the
constants of `FaultOrientation`, and ln(normal / parallel) as its mean and, in brackets, its standard deviation.
"""

import sys
import warnings
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
from scipy.optimize import minimize

import gmgm
from gmgm.motions import Motions
from gmgm.stages import Events
from gmgm.stages.orientation import FaultOrientation

DT = 0.01
MEASURES = ["PGA", "PGV_raw", "SA(1.0)", "SA(3.0)"]
DISTANCES = {"Within 5 km": (0, 5), "5 to 15 km": (5, 15), "15 to 60 km": (15, 60)}
FITTED = ("strength", "distance_km", "decay")
TURNS = {"Within 5 km": 48, "5 to 15 km": 16, "15 to 60 km": 4}  # of each record, to keep down the noise of the draws
MOTIONS = 1000  # generated for each range of distance


def read_records(folder):
    """The records that are usable at 3 s, each turned to the fault's normal and parallel."""
    table = pd.read_csv(folder / "metadata.csv")
    table = table.dropna(subset=["source_strike_deg", "trace_1_azimuth_deg", "trace_2_azimuth_deg"])
    table = table.rename(columns={"source_magnitude": "mw", "path_rup_distance_km": "rrup", "station_vs30_mps": "vs30"})
    table = table.query("trace_lowest_usable_hz <= 1 / 3").reset_index(drop=True)
    motions = []
    with h5py.File(folder / "waveforms.hdf5") as file:
        for row in table.itertuples():
            from_strike = np.radians(
                np.array([row.trace_1_azimuth_deg, row.trace_2_azimuth_deg]) - row.source_strike_deg
            )
            pair = np.array([np.sin(from_strike), np.cos(from_strike)]) @ file["data"][row.trace_name][:2]
            motions.append(Motions(pair[None].astype(np.float32), DT))
    table["polarisation"] = [FaultOrientation().polarisation(motion)[0] for motion in motions]
    return table, motions


def log_likelihood(stage, table):
    """Of the records' strong axes, over that of a uniform distribution."""
    rho = stage.resultant(table["polarisation"].to_numpy(), table["mw"].to_numpy(), table["rrup"].to_numpy())
    return np.log((1 - np.abs(rho) ** 2) / np.abs(1 - rho) ** 2).sum()


def fit(table):
    def stage_of(logarithms):
        return replace(FaultOrientation(), **dict(zip(FITTED, np.exp(logarithms).tolist(), strict=True)))

    best = minimize(lambda x: -log_likelihood(stage_of(x), table), np.log([1, 10, 1]), method="Nelder-Mead")
    assert best.success, best.message
    return stage_of(best.x)


def events_of(table, seed):
    count = len(table)
    scenarios = (table[name].to_numpy() for name in ("mw", "rrup", "vs30"))
    return Events(*scenarios, np.zeros(count, int), np.full(count, seed), np.arange(count))


def ln_ratios(motions):
    normal, parallel = (gmgm.measure(motions, MEASURES, component=name) for name in ("H1", "H2"))
    return np.log(normal / parallel)


def show(label, parts):
    ratios = pd.concat(parts)
    print(f"  {label:34}", *(f"{ratios[name].mean():5.2f} ({ratios[name].std():.2f})" for name in MEASURES))


def compare_records(table, motions, unseen, turns):
    """The records as they lay, and as the stage turns them when it was fitted without their earthquake."""
    recorded = [ln_ratios(motions[row]) for row in table.index]
    show(f"{len(table)} records", recorded)
    print(f"  {'their standard error':34}", *(f"{error:5.3f}      " for error in pd.concat(recorded).sem()))
    turned = []
    for row in table.index:
        copies = motions[row].take(np.zeros(turns, int))
        stage = unseen[table.at[row, "source_id"]]
        turned.append(ln_ratios(stage(copies, events_of(table.loc[[row] * turns], seed=row))))
    show("the same, turned by unseen fits", turned)


def compare_model(name, table):
    """Motions of the records' own scenarios, with the constants that gmgm ships."""
    model, scenarios, parts = gmgm.load_model(name), table.iloc[np.arange(MOTIONS) * len(table) // MOTIONS], []
    for start in range(0, MOTIONS, 100):
        events = events_of(scenarios[start : start + 100], seed=start)
        motions = model.generate(events.mw, events.rrup, events.vs30, seed=start)
        parts.append(ln_ratios(FaultOrientation()(motions, events)))
    show(name, parts)


def main(corpus, *models):
    warnings.simplefilter("ignore")
    table, motions = read_records(Path(corpus))
    stage = fit(table)
    print(f"{len(table)} records of {table['source_id'].nunique()} earthquakes give {stage}")
    unseen = {event: fit(table[table["source_id"] != event]) for event in table["source_id"].unique()}
    gain = sum(log_likelihood(unseen[event], rows) for event, rows in table.groupby("source_id"))
    print(
        f"Log likelihood over a uniform angle: {log_likelihood(stage, table):.1f}, and {gain:.1f} on unseen earthquakes"
    )
    for label, (near, far) in DISTANCES.items():
        print(f"{label + ', Mw 6 and up':36}", *(f"{name:12}" for name in MEASURES))
        rows = table.query(f"mw >= 6 and {near} <= rrup < {far}")
        compare_records(rows, motions, unseen, TURNS[label])
        for name in models:
            compare_model(name, rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
