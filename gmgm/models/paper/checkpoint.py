"""A generator's checkpoint from the authors' code (github.com/Mat-main-00/psha-gmgm): a bare `state_dict`."""

import pickle
import warnings
from pathlib import Path

import torch
from torch import Tensor, nn

from gmgm.errors import InputError
from gmgm.models.networks import Generator
from gmgm.models.paper.style import StyleGenerator
from gmgm.models.paper.wasserstein import WassersteinGenerator

# A tensor that only one of their networks has.
_TELLTALES = {
    "synthesis_network.label_pred.model.0.weight": "s-gmgm",
    "synthesis_network.pga_pred.model.0.weight": "cs-gmgm",
    "fc_lcn.0.weight": "cw-gmgm",
    "from_wave.conv2d.weight": "discriminator",
    "nn_cnorm.0.weight": "discriminator",
}
# What follows `conv` and `batchnorm` in the names of the CW generator's layers.
_MIX = ("0", "0b", "0c")
_SYNTHESIS = ("1", "1b", "2", "2b", "3", "3b", "4", "4b", "5", "5b", "5c", "5d", "5e", "5f", "6")


def read_tensors(path: Path) -> dict[str, Tensor]:
    """The named tensors of a file from `torch.save`. Nothing else in it is built, and nothing is run."""
    remedy = "Give a file written by torch.save(generator.state_dict(), ...)."
    try:
        with warnings.catch_warnings(action="ignore"):  # about pickle protocols, before an error of ours
            content = torch.load(path, map_location="cpu", weights_only=True)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except pickle.UnpicklingError:
        raise InputError(f"{path} is not a file of tensors alone, and nothing else is loaded. {remedy}") from None
    except Exception as error:  # torch passes on the errors of its zip and pickle readers
        raise InputError(f"{path} cannot be read ({str(error)[:80]}). It may be cut short. {remedy}") from None
    if not isinstance(content, dict) or not all(isinstance(k, str) and torch.is_tensor(v) for k, v in content.items()):
        raise InputError(f"{path} is not a bare state_dict. {remedy}")
    return {name.removeprefix("module."): values for name, values in content.items()}  # as DataParallel saves them


def gan_of(tensors: dict[str, Tensor], path: Path) -> str:
    kind = next((kind for name, kind in _TELLTALES.items() if name in tensors), None)
    if kind == "discriminator":
        raise InputError(f"{path} holds a discriminator. Give the generator, model_G_*.pth.")
    if kind is None:
        raise InputError(f"{path} holds none of the authors' three generators. Give a model_G_*.pth from their code.")
    return kind


def latent_of(tensors: dict[str, Tensor]) -> int | None:
    """Their `z_dim`, the one size that their scripts let a user set."""
    for name, axis in ("fc00.weight", 1), ("mapping_network.model.0.weight", 0):
        if name in tensors and tensors[name].ndim == 2:
            return tensors[name].shape[axis]
    return None


def weights_for(generator: Generator, tensors: dict[str, Tensor], path: Path) -> dict[str, Tensor]:
    """Their tensors under our names and in our layout. Every one is used, or the file is refused."""
    assert isinstance(generator, StyleGenerator | WassersteinGenerator)
    names = _style_names(generator) if isinstance(generator, StyleGenerator) else _wasserstein_names(generator)
    changed = "Only the published network can be imported: was its code changed?"
    for name in sorted(tensors.keys() - names.values()):
        if not name.endswith("const_blur_filter"):
            raise InputError(f"{path} has a tensor {name}, which the authors' generator lacks. {changed}")
        if tensors[name].shape[-1:] != (4,) or (tensors[name] != torch.tensor([1, 3, 3, 1]) / 8).any():
            raise InputError(f"{path}: {name} is not [1, 3, 3, 1] / 8. {changed}")
    weights, blank = {}, generator.state_dict()
    for ours, name in names.items():
        if name not in tensors:
            raise InputError(f"{path} lacks the tensor {name}. {changed}")
        # Their transposed convolutions put the inputs first, and their CW network has time on the other axis.
        axes = (0, 1) if "up_sample_conv" in name else (2, 3) if isinstance(generator, WassersteinGenerator) else (0, 0)
        axes = axes if name.endswith("weight") and blank[ours].ndim == tensors[name].ndim == 4 else (0, 0)
        shape, wanted = tuple(tensors[name].shape), tuple(blank[ours].transpose(*axes).shape)
        if shape != wanted:
            raise InputError(f"{path}: {name} has the shape {shape}, not {wanted}. {changed}")
        if not tensors[name].isfinite().all():
            raise InputError(f"{path}: {name} holds NaN or infinity, so training had diverged. Take an earlier epoch.")
        values = tensors[name].detach().transpose(*axes).to(blank[ours].dtype).contiguous()
        weights[ours] = values + 1 if ours.endswith("style.bias") else values  # they add this 1 at each call
    return weights


def _style_names(generator: StyleGenerator) -> dict[str, str]:
    """Their name for each of our tensors. The numbers are places in their `Sequential`s."""
    names = {"constant": "synthesis_network.const_input"}

    def dense(ours: str, theirs: str, place: int) -> None:
        names.update({f"{ours}.weight": f"{theirs}.{place}.weight", f"{ours}.bias": f"{theirs}.{place + 1}.bias"})

    def modulated(ours: str, theirs: str) -> None:
        parts = {"weight": "weight", "style.weight": "linear.weight", "style.bias": "bias.bias"}
        names.update({f"{ours}.conv.{part}": f"{theirs}.0.{other}" for part, other in parts.items()})

    if not generator.joint:
        dense("embed", "mapping_network.label_embedding.model", 0)
    for k in range(len(generator.mapping)):
        dense(f"mapping.{k}", "mapping_network.model", 4 * k)
    for k in range(len(generator.head)):
        dense(f"head.{k}", f"synthesis_network.{'label' if generator.joint else 'pga'}_pred.model", 3 * k)
    for k in range(len(generator.layers)):
        samples, up = 16 * 2 ** ((k + 1) // 2), k % 2
        theirs = "synthesis_network." + (f"up_sample_conv_{samples // 2}_to_" if up else "normal_conv_") + str(samples)
        modulated(f"layers.{k}", theirs)
        names[f"layers.{k}.strength"] = f"{theirs}.{1 + up}.noise_scale"
        names[f"layers.{k}.noise"] = f"{theirs}.{1 + up}.const_noise"
        names[f"layers.{k}.bias"] = f"{theirs}.{2 + up}.bias"
    for k in range(len(generator.outputs)):
        theirs = f"synthesis_network.to_wave_{16 * 2**k}"
        modulated(f"outputs.{k}", theirs)
        names[f"outputs.{k}.bias"] = f"{theirs}.1.bias"
    return names


def _wasserstein_names(generator: WassersteinGenerator) -> dict[str, str]:
    def pairs(tails: tuple[str, ...]) -> list[str]:
        return [kind + tail for tail in tails for kind in ("conv", "batchnorm")]

    # Our layers that hold tensors come in this order.
    theirs = [
        *("fc00", "batchnorm00"),
        *(f"embed{label}.{place}" for label in (1, 2, 3) for place in range(0, 14, 2)),
        *(*pairs(_MIX), "fc01", "batchnorm01"),
        *pairs(_SYNTHESIS)[:-1],
        *(f"fc_lcn.{place}" for place in range(0, 10, 2)),
    ]
    kinds = nn.Linear, nn.Conv2d, nn.BatchNorm1d, nn.BatchNorm2d
    ours = [(name, layer) for name, layer in generator.named_modules() if isinstance(layer, kinds)]
    return {
        f"{name}.{part}": f"{other}.{part}"
        for (name, layer), other in zip(ours, theirs, strict=True)
        for part in layer.state_dict()
    }
