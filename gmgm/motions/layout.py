"""The layout of the traces that models train on and generate, as in Matsumoto et al. (2025).

Stored datasets and models rest on these numbers, so they cannot change.
"""

RATE = 100  # Hz
DT = 1 / RATE  # s
SAMPLES = 8192
PAD = 100  # zeros at each end of a prepared record, and the samples over which its end is tapered
