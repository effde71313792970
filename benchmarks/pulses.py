"""Pulse periods and directions beside Shahi and Baker's (2014), and how the periods of models grow with magnitude.

    .venv/bin/python benchmarks/pulses.py CORPUS [MODEL...]

CORPUS is a SeisBench folder with their labels in pulses.csv. Each model generates motions for the records' own
scenarios, and one rule picks the pulses of both.
"""

import sys
import warnings
from pathlib import Path

import h5py
import numpy as np
import pandas as pd

import gmgm
from gmgm.motions import Motions
from gmgm.motions.pulses import PULSE_LIKE
from gmgm.motions.wavelets import strongest_pulse

DT = 0.01
SCENARIO = ["source_magnitude", "path_rup_distance_km", "station_vs30_mps"]
NEAR = "source_magnitude >= 5.5 and path_rup_distance_km < 30 and trace_lowest_usable_hz <= 1 / 3"
REPEATS = 2  # motions for each record


def show_fit(label, table):
    """ln Tp against Mw. The slope's error is from resampling whole earthquakes."""
    mw, ln_period = table["source_magnitude"].to_numpy(), np.log(table["Tp"].to_numpy())
    line = np.polyfit(mw, ln_period, 1)
    events, rng, slopes = list(table.groupby("source_id").indices.values()), np.random.default_rng(0), []
    for _ in range(300):
        rows = np.concatenate([events[k] for k in rng.integers(len(events), size=len(events))])
        slopes.append(np.polyfit(mw[rows], ln_period[rows], 1)[0])
    scatter = np.std(ln_period - np.polyval(line, mw))
    print(
        f"{label:44} {len(table):4} pulses: ln Tp = {line[0]:.2f} (+-{np.std(slopes):.2f}) Mw {line[1]:+.2f}, "
        f"scatter {scatter:.2f}; at Mw 6, 7 and 7.5: {np.exp(np.polyval(line, [6, 7, 7.5])).round(1)} s"
    )


def compare_labels(pulses, waveforms):
    found = [strongest_pulse(waveforms[name][:2][None], DT) for name in pulses["trace_name"]]
    periods, azimuths = np.squeeze(found).T
    clockwise = np.sin(np.radians(pulses["trace_2_azimuth_deg"] - pulses["trace_1_azimuth_deg"])).round()
    from_north = pulses["trace_1_azimuth_deg"] + clockwise * azimuths
    apart = np.abs((from_north - pulses["azimuth_deg"] + 90) % 180 - 90)
    near_period, near_direction = np.abs(periods / pulses["tp_s"] - 1) <= 0.25, apart <= 20
    print(f"Period within 25%: {near_period.sum()} of {len(pulses)}")
    print(f"Direction within 20 degrees: {near_direction.sum()} of the {apart.notna().sum()} with known azimuths")
    print(f"Both: {(near_period & near_direction).sum()}")
    show_fit("Published periods", pulses.assign(Tp=pulses["tp_s"]))
    show_fit("Ours, of the same records", pulses.assign(Tp=periods))


def show_fits(label, table, batches):
    """For the motions that are pulses along most azimuths, as a suite counts them, and along any."""
    measured = pd.concat([gmgm.measure(batch, "Tp:RotD50,Pulse:RotD50,Pulse:RotD100") for batch in batches])
    table = table.assign(Tp=measured["Tp:RotD50"].to_numpy())
    for rule in ("Pulse:RotD50", "Pulse:RotD100"):
        show_fit(f"{label}, by {rule}", table[measured[rule].to_numpy() > PULSE_LIKE])


def main(corpus, *models):
    warnings.simplefilter("ignore")
    records = pd.read_csv(Path(corpus, "metadata.csv"))
    near = records.query(NEAR)
    with h5py.File(Path(corpus, "waveforms.hdf5")) as file:
        compare_labels(pd.read_csv(Path(corpus, "pulses.csv")).merge(records, on="trace_name"), file["data"])
        batches = (Motions(file["data"][name][:2][None], DT) for name in near["trace_name"])
        show_fits(f"{len(near)} records within 30 km", near, batches)
    repeated = pd.concat([near] * REPEATS)
    scenarios = repeated[SCENARIO].to_numpy()
    for name in models:
        model = gmgm.load_model(name)
        batches = (model.generate(*scenarios[k : k + 100].T, seed=k) for k in range(0, len(scenarios), 100))
        show_fits(name, repeated, batches)


if __name__ == "__main__":
    main(*sys.argv[1:])
