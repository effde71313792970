import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from gmgm import Motions, measure


@pytest.fixture(scope="session")
def shaking():
    """Filtered noise under an envelope, with a PGA in cm/s^2, and then some seconds of rest."""

    def make(pga, count=1, components=1, seconds=10, seed=0):
        time = np.arange(100 * seconds) / 100
        noise = np.random.default_rng(seed).standard_normal((count, components, len(time)))
        filtered = sosfilt(butter(2, [0.4, 9], "bandpass", fs=100, output="sos"), noise)
        traces = filtered * np.sin(np.pi * np.minimum(time / (0.7 * seconds), 1)) ** 2
        return Motions(traces * pga / abs(traces).max(axis=-1, keepdims=True), 0.01)

    return make


@pytest.fixture(scope="session")
def sa_misfit():
    """The largest relative difference between two batches' spectra, from 0.1 s up."""
    names = [f"SA({period})" for period in (0.1, 0.15, 0.2, 0.3, 0.5, 0.75, 1, 2)]
    return lambda ours, theirs: abs(measure(ours, names).to_numpy() / measure(theirs, names).to_numpy() - 1).max()
