"""Random streams. Each chunk of work has its own, so that chunks can be done anywhere, in any order."""

CHUNK_EVENTS = 2048
EARTHQUAKES, WAVEFORMS, PILOT, IMPORTANCE = range(4)  # the families of streams


def apart(path: int, branch_set: int) -> list[int]:
    """The end of a stream's key. Models that share events share its streams too, and nothing else does.

    Sampling errors are summed by cycle. Two paths that shared seeds would be correlated by row, which that sum misses.
    """
    return [path, branch_set, 1] if path or branch_set else []
