"""What is kept only so that the models and the results of earlier releases give the waveforms that they gave.

There is a folder for each release. Nothing here may change a waveform, and nothing new is built on it. Current code
comes here in one place: `gmgm.models.architectures` calls `as_released`.
"""

from dataclasses import replace

from gmgm.legacy.release_1 import architecture as release_1
from gmgm.legacy.release_2 import architecture as release_2
from gmgm.legacy.release_3.generator import BatchedGenerator
from gmgm.models.blueprint import Blueprint
from gmgm.models.choice import Network

__all__ = ["as_released"]


def as_released(network: Network, current: Blueprint) -> Blueprint:
    """The architecture that a `[model]` table means: the `current` one, unless the table is of an earlier release."""
    if network.revision == 1:
        return release_1.paper(network, current)
    if network.preset == "triaxial" and network.time_axis != "scaled":
        return release_2.triaxial(network, current)
    if network.preset == "triaxial" and network.synthesis is None:
        return replace(current, generator=BatchedGenerator)
    return current
