"""`make benchmark` runs all of these; `make benchmark ONLY="spectra building"` runs some."""

import os
import sys

os.environ["OMP_NUM_THREADS"] = "1"  # before NumPy and torch load

import demands
import design_suites
import jobs
import kernels
import national
import proposal
import records
import sampling
import selector
import soil
import soil_hazard

BENCHMARKS = {
    function.__name__: function
    for function in (
        kernels.spectra,
        kernels.rotd,
        kernels.building,
        kernels.generator,
        kernels.pipeline,
        records.build,
        selector.selector,
        demands.demands,
        demands.analyses,
        jobs.importance,
        jobs.joint,
        jobs.scaling,
        jobs.bank,
        jobs.grids,
        jobs.adelaide,
        proposal.constants,
        sampling.one_percent,
        sampling.seeds,
        sampling.members,
        national.national,
        design_suites.design_suites,
        soil.soil_speed,
        soil.soil_errors,
        soil_hazard.soil_example,
    )
}

if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
    sys.exit(f"Unknown: {', '.join(unknown)}. Choose from: {', '.join(BENCHMARKS)}.")
for name in sys.argv[1:] or BENCHMARKS:
    for line in BENCHMARKS[name]():
        print(line, flush=True)
