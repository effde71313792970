"""Where a network runs."""

import os
import warnings

import torch

from gmgm.errors import InputError


def exact_device(name: str | None = None) -> torch.device:
    """The named device, or a CUDA GPU if there is one, set to give the same numbers each time.

    For a GPU that turns off TF32, which keeps ten bits of a product, and asks for deterministic kernels. PyTorch has
    these switches only for the whole process.
    """
    try:
        device = torch.device(name or ("cuda" if torch.cuda.is_available() else "cpu"))
    except RuntimeError:
        raise InputError(f'device is {name!r}. Give "cpu", "cuda", or one of several GPUs as in "cuda:1".') from None
    if device.type == "mps":
        warnings.warn("An Apple GPU lacks the double precision that gmgm needs, so the CPU is used.", stacklevel=2)
        return torch.device("cpu")
    if device.type == "cuda":
        gpus = torch.cuda.device_count()
        if (device.index or 0) >= gpus:
            raise InputError(f'device is {name!r}, and this machine has {gpus} CUDA GPUs. Give "cpu".')
        os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
        torch.backends.cuda.matmul.allow_tf32 = torch.backends.cudnn.allow_tf32 = False
        torch.backends.cudnn.benchmark, torch.backends.cudnn.deterministic = False, True
        torch.use_deterministic_algorithms(True, warn_only=True)
    return device
