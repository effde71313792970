"""Any waveform of a result again, checked against its catalogue."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import metadata

import numpy as np
import pandas as pd
import torch
from threadpoolctl import ThreadpoolController

from gmgm import progress
from gmgm.errors import GmgmError, InputError
from gmgm.hazard.job.conditions import SETTING, settings_in
from gmgm.hazard.results.stored import Stored
from gmgm.hazard.sampling.waveforms import OtherWaveformsError
from gmgm.models.batches import for_each
from gmgm.motions import Motions
from gmgm.motions.tectonics import CRUSTAL, TECTONICS
from gmgm.soil.response import check_depth
from gmgm.stages import Events
from gmgm.stages.soil import AtDepth

_LIBRARIES = ("numpy", "torch", "scipy")  # that draw and shape a waveform


def replay(stored: Stored, key: str, events: np.ndarray, depth_m: float = 0.0) -> Iterator[tuple[np.ndarray, Motions]]:
    """The waveforms of a catalogue's `events`, a block at a time, each with its places in `events`.

    Their order and their samples do not depend on the number of cores.
    With a `depth_m`, they are the motions at that depth in the job's soil column.
    """
    check_depth_of(stored, depth_m)
    seeds = stored.read(key, ["seed"])["seed"].to_numpy()
    if not len(events):
        return
    if events.dtype.kind not in "iu" or ((events < 0) | (events >= len(seeds))).any():
        raise InputError(f"Events are numbered from 0 to {len(seeds) - 1}. Take them from the catalogue.")
    measurer = stored.measurer(stored.site_number(stored.run["catalogues"][key]["site"]), stored.predictor(key))
    wanted = pd.Series(events).groupby(seeds[events], sort=False).indices
    blocks = stored.rows(key, np.isin(seeds, list(wanted))).groupby("seed")
    tasks = [(places, blocks.get_group(seed)) for seed, places in wanted.items()]
    made: dict[int, Motions] = {}

    def make(number: int) -> None:
        places, block = tasks[number]
        rows = events[places] - block["event"].iloc[0]
        made[number] = measurer.again(block, rows)
        if depth_m:  # the catalogue describes the surface, so that has been checked first
            made[number] = replace(measurer, stages=(AtDepth(measurer.stages, depth_m),)).motions(block, rows)

    # A model that was passed as a Python object may not be safe on several threads.
    is_object = stored.run["models"][stored.predictor(key).branch.model]["kind"] == "python"
    threads = ThreadpoolController()
    with explaining_refusal(stored, key), progress.track("Generating waveforms again", len(tasks)) as advance:
        for numbers in _rounds(len(tasks), 1 if is_object else torch.get_num_threads()):
            with threads.limit(limits=1, user_api="blas"):
                if len(numbers) > 1:
                    for_each(make, numbers)
                else:
                    make(numbers[0])
            for number in numbers:
                yield tasks[number][0], made.pop(number)
                advance(1)


def _rounds(blocks: int, cores: int) -> Iterator[range]:
    """The blocks that are made at once: no more than one for each core, so that memory does not grow with their number.

    Blocks that would leave most cores idle come singly, since a model then spreads its own batches over the cores.
    """
    first = 0
    while first < blocks:
        count = min(cores, blocks - first) if 2 * (blocks - first) >= cores else 1
        yield range(first, first + count)
        first += count


def check_depth_of(stored: Stored, depth_m: float) -> None:
    """Refuse a depth that is not within the soil of every branch."""
    if stored.job.soil is not None:
        check_depth(stored.job.soil, depth_m)
    elif depth_m:
        raise InputError(f"{stored.folder} has no soil column, and so no motions at a depth. Add [soil] to its job.")


def events_of(stored: Stored, key: str, events: np.ndarray) -> Events:
    """What a stage is told about these events of a catalogue, exactly as in the run."""
    table = stored.read(key, ["mw", "rrup_km", "seed"])
    table["row"] = table.groupby("seed").cumcount()
    table = table.iloc[events]
    site = stored.job.sites[stored.site_number(stored.run["catalogues"][key]["site"])]
    tectonics = np.full(len(table), TECTONICS.index(CRUSTAL))
    if stored.predictor(key).branch.amplitudes:
        tectonics = settings_in(stored.read(key, [SETTING]).iloc[events])
    mw, rrup, seed, row = (table[name].to_numpy() for name in ("mw", "rrup_km", "seed", "row"))
    return Events(mw, rrup, np.full(len(table), site.vs30), tectonics, seed, row)


@contextmanager
def explaining_refusal(stored: Stored, key: str) -> Iterator[None]:
    """Say what to do if the waveforms of a catalogue do not come again."""
    entry, then = stored.run["catalogues"][key], stored.run["libraries"]
    pins = " ".join(f"{name}=={then[name].partition('+')[0]}" for name in _LIBRARIES if name in then)
    changed = [name for name in _LIBRARIES if then.get(name) != metadata.version(name)]
    if (
        changed
        and list(stored.job.levels) == ["PGA"]
        and "fingerprint" not in stored.read(key, filters=[("event", "<", 1)])
    ):
        progress.note(
            f"This result holds PGA alone, which cannot tell other waveforms from its own. To be sure: {pins}"
        )
    try:
        yield
    except OtherWaveformsError as error:
        if changed:  # NumPy does not promise its random streams from one version to the next
            remedy = f"{' and '.join(changed)} changed since the run. In a new environment, pip install {pins}"
        elif stored.run["models"][stored.predictor(key).branch.model]["kind"] == "python":
            remedy = "Pass the same model, and check that it draws all its random numbers from its seed"
        else:
            remedy = f"Use the kind of machine (CPU or GPU) and the gmgm, {then['gmgm']}, that made the run"
        raise GmgmError(
            f"{entry['branch']} no longer gives the waveforms of this run: {error}. Its tables and catalogues still "
            f"hold. {remedy}. Or run the job again, for new waveforms of the same hazard."
        ) from None
