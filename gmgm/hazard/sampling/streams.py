"""Random streams. Each chunk of work has its own, so that chunks can be done anywhere, in any order.

A stream's key is the job's seed, its family, and then whatever tells it from the others of that family. NumPy pads a
short key with zeros, so [seed], [seed, 0] and [seed, 0, 0] are one stream: a key without its family meets another's.
"""

CHUNK_EVENTS = 2048
STRATUM_CHUNK_EVENTS = 256  # of a model that has only a share of the waveforms
EARTHQUAKES, WAVEFORMS, PILOT, IMPORTANCE, SOURCES, EXPORTS = range(6)  # the families of streams


def apart(path: int, branch_set: int, stratum: int = 0) -> list[int]:
    """The end of a stream's key. Models that share events share its streams too, and nothing else does.

    Sampling errors are summed by cycle. Two paths that shared seeds would be correlated by row, which that sum misses.
    """
    return [path, branch_set, 1, stratum] if stratum else [path, branch_set, 1] if path or branch_set else []
