"""The processor time of a motion under a GMM's amplitudes, beside release 3's and beside the work that it cannot avoid.

.venv/bin/python benchmarks/generation.py [MODEL]
"""

import os
import sys
import time

os.environ["OMP_NUM_THREADS"] = "1"  # before NumPy and torch load

import numpy as np
from scipy import fft

import gmgm
from gmgm.amplitudes.margins import HELD_PERIODS
from gmgm.motions.lengths import by_length
from gmgm.stages.matching import ln_peaks

CASES = {
    "Mw 6.7 at 10 km": ("CY14", None, (6.7, 10, 400), 256),
    "Mw 9 at 90 km": ("Parker20", "interface", (9.0, 90, 400), 64),
}
REPEATS = 4
# Transforms of a trace: 3 of the noise and 3 back in the synthesis, then 7 forward and 5 back in the matching.
TRANSFORMS = 18


def unavoidable(motions):
    """The Fourier transforms, and the response spectrum twice, in batches as the model takes them."""
    for _, alike in by_length(motions):
        for start in range(0, len(alike), 16):
            pairs = np.ascontiguousarray(alike.acceleration[start : start + 16, :2])
            for _ in range(TRANSFORMS // 4):
                fft.irfft(fft.rfft(pairs))
            fft.rfft(pairs)
            for _ in range(2):
                ln_peaks(pairs, HELD_PERIODS)


def milliseconds(works, count):
    """For each of the works, its least time for a motion. They take turns, so that a busy machine slows all alike."""
    times = np.empty((REPEATS, len(works)))
    for repeat, place in np.ndindex(times.shape):
        start = time.process_time()
        works[place]()
        times[repeat, place] = time.process_time() - start
    return 1000 * times.min(axis=0) / count


def compare(name, case):
    gmm, tectonics, scenario, count = CASES[case]
    new, old = (
        gmgm.load_model(each).with_amplitudes(gmm, tectonics=tectonics) for each in (name, "cs-gmgm-3c@release-3")
    )
    motions = new.generate(*scenario, n=count, seed=1)
    works = [lambda each=each: each.generate(*scenario, n=count, seed=1) for each in (new, old)]
    ours, theirs, floor = milliseconds([*works, lambda: unavoidable(motions)], count)
    print(f"{case}: {ours:.1f} ms, {ours / theirs:.2f} of release 3's, {ours / floor:.1f} times its FFTs and spectra")


if __name__ == "__main__":
    for case in CASES:
        compare(sys.argv[1] if len(sys.argv) > 1 else "cs-gmgm-3c@recommended", case)
