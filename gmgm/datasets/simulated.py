"""A dataset of simulated motions, to try training without a download."""

from pathlib import Path

import numpy as np

from gmgm.datasets.store import write_dataset
from gmgm.errors import InputError
from gmgm.models.simulator import Simulator
from gmgm.motions.layout import DT, PAD, SAMPLES
from gmgm.progress import track

CREDIT = "Simulated by the stochastic method of Boore (2003). These are not recordings."
_RECORDS_PER_EVENT = 5


def simulate(folder: Path, records: int, seed: int = 1, overwrite: bool = False) -> None:
    """Write `Simulator()` waveforms over its valid range, five to an earthquake, which share a stress drop."""
    if not 1 <= records <= 1_000_000 or seed < 0:
        raise InputError(f"records is {records} and seed is {seed}. Give 1 to 1,000,000 records and a seed from 0.")
    simulator, random = Simulator(), np.random.default_rng(seed)
    limits = simulator.valid_range
    events = -(-records // _RECORDS_PER_EVENT)
    magnitudes = np.interp((random.permutation(events) + random.random(events)) / events, (0, 1), limits.mw).round(2)
    with (
        write_dataset(folder, credit=CREDIT, simulated=True, overwrite=overwrite) as dataset,
        track("Simulating records", records) as advance,
    ):
        for event, mw in enumerate(magnitudes, 1):
            count = min(_RECORDS_PER_EVENT, records - len(dataset.rows))
            # Even in the square root of distance: both the near field and the many distant events are well covered.
            rrup = np.square(np.interp(random.random(count), (0, 1), np.sqrt(limits.rrup))).round(2)
            vs30 = np.exp(np.interp(random.random(count), (0, 1), np.log(limits.vs30))).round()
            epsilon = random.standard_normal((count, simulator.epsilons))
            epsilon[:, 0] = epsilon[0, 0]
            motions = simulator.generate(mw, rrup, vs30, seed=int(random.integers(2**63)), epsilon=epsilon)
            for index, acceleration in enumerate(motions.acceleration):
                dataset.add(
                    f"simulated-{event:05d}-{index + 1}",
                    acceleration,
                    DT,
                    source_id=f"simulated-{event:05d}",
                    source_magnitude=mw,
                    source_magnitude_type="Mw",
                    path_rup_distance_km=rrup[index],
                    station_vs30_mps=vs30[index],
                    trace_p_arrival_sample=PAD,
                    trace_end_sample=SAMPLES - PAD,
                    trace_provider="simulated",
                )
            advance(count)
