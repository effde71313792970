"""From training to a design suite under CY14, with nothing installed: `python to_design_suite.py DATASET [ITERATIONS]`.

The dataset needs records of three components that state the hypocentre's depth.
"""

import sys

from band_flow import PLUGIN

import gmgm

dataset, iterations = sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else 3000
configuration = {"model": {"gan": PLUGIN}, "training": {"iterations": iterations}, "checkpoints": {"every": 500}}
run = gmgm.train(configuration, dataset)
version = gmgm.Registry().register(run, "my-flow")

job = {
    "site": {"vs30": 400},
    "sources": [
        {
            "name": "area",
            "geometry": {"kind": "disc", "radius_km": 90, "depth_km": 10},
            "magnitudes": {"kind": "gutenberg-richter", "min": 5.5, "max": 7.0, "b": 0.9},
            "occurrence": {"kind": "poisson", "annual_rate": 0.2},
        }
    ],
    "branches": [{"model": version, "amplitudes": "CY14"}],
    "sampling": {"method": "importance", "waveforms": 1500},
    "measures": {"PGA": []},
    "spectra": {"periods": [0.1, 0.2, 0.3, 0.5, 1.0, 1.5, 2.0, 3.0]},
}
result = gmgm.run_hazard(job, "results/flow")

# Each design level of the waveforms, over that which CY14 itself gives.
levels = result.table("amplitudes").query("branch == 'mean'")
print(levels.pivot(index="measure", columns="poe", values="ratio").round(3))
gmgm.export_design(result, "results/flow-suite", period=1.0, poe=0.02)
