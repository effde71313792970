"""Where a network runs."""

import os

import torch


def exact_device(name: str | None = None) -> torch.device:
    """The named device, or a GPU if there is one, set to give the same numbers each time.

    For a GPU that turns off TF32, which keeps ten bits of a product, and asks for deterministic kernels. PyTorch has
    these switches only for the whole process.
    """
    device = torch.device(name or ("cuda" if torch.cuda.is_available() else "cpu"))
    if device.type == "cuda":
        os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
        torch.backends.cuda.matmul.allow_tf32 = torch.backends.cudnn.allow_tf32 = False
        torch.backends.cudnn.benchmark, torch.backends.cudnn.deterministic = False, True
        torch.use_deterministic_algorithms(True, warn_only=True)
    return device
