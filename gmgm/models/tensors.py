"""Named tensors in a safetensors file, which holds no pickle."""

from collections.abc import Mapping
from pathlib import Path

import safetensors.torch
import torch
from torch import Tensor

from gmgm.errors import GmgmError

_COMPLEX = ":complex"  # ends the name of a tensor that is stored as real and imaginary parts


def save_tensors(tensors: Mapping[str, Tensor], path: Path) -> None:
    stored = {}
    for name, values in tensors.items():
        # A copy, since the library refuses the two names of a layer that is used twice.
        copy = values.detach().cpu().clone(memory_format=torch.contiguous_format)
        stored[name + _COMPLEX if copy.is_complex() else name] = torch.view_as_real(copy) if copy.is_complex() else copy
    try:
        safetensors.torch.save_file(stored, path)
    except safetensors.SafetensorError as error:
        raise GmgmError(f"{path} could not be written ({error}). Free some space and run the command again.") from None
    path.chmod(0o644)  # the library makes it private, which a team sharing a store cannot use


def load_tensors(path: Path) -> dict[str, Tensor]:
    """The tensors, in memory of their own, so that the file may go."""
    return {
        name.removesuffix(_COMPLEX): (torch.view_as_complex(values) if name.endswith(_COMPLEX) else values).clone()
        for name, values in safetensors.torch.load_file(path).items()
    }
