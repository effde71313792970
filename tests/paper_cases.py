"""The made-up weights of tests/reference/paper_tensors.csv, and narrowed networks."""

import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from gmgm.models.architectures import Network, architecture
from gmgm.motions.filters import PostProcessing

REFERENCE = Path(__file__).parent / "reference"


def normal(name, shape):
    return np.random.default_rng(zlib.crc32(name.encode())).standard_normal(shape, dtype=np.float32)


class Latent:
    """In place of a random generator: the reference's latent vectors, and no style mixing."""

    def standard_normal(self, shape, dtype):
        return normal("latent", shape)

    def random(self):
        return 1.0


def authors_tensors(network):
    """The `state_dict` of one of the authors' networks."""
    table = pd.read_csv(REFERENCE / "paper_tensors.csv", dtype={"shape": str})
    tensors = {}
    for row in table[table["network"] == network].itertuples():
        if row.key.endswith("num_batches_tracked"):
            tensors[row.key] = torch.tensor(0)
            continue
        shape = tuple(map(int, row.shape.split("x")))
        if np.isnan(row.sd):
            tensors[row.key] = (torch.tensor([1.0, 3, 3, 1]) / 8).expand(shape).clone()
        else:
            tensors[row.key] = torch.from_numpy(normal(row.key, shape)).mul_(row.sd).add_(row.mean)
    return tensors


def misfit(network, output, found):
    """The largest difference from the authors' output, over its root mean square."""
    table = pd.read_csv(REFERENCE / "paper_outputs.csv")
    rows = table[(table["network"] == network) & (table["output"] == output)]
    values = found.detach().reshape(4, -1).numpy()[rows["motion"], rows["index"]]
    return np.abs(values - rows["value"]).max(skipna=False) / np.sqrt(np.mean(rows["value"] ** 2))


def made_up_weights(blank):
    """Weights for any `state_dict` of ours, the same on every machine, that give waveforms of a sensible size."""
    weights = {}
    for name, values in blank.items():
        drawn = torch.from_numpy(normal(name, tuple(values.shape)))
        if name == "label_mean":
            weights[name] = torch.tensor([6.0, 3.5, 2.6, 1.8])
        elif name == "label_sd":
            weights[name] = torch.tensor([0.6, 0.9, 0.2, 0.02])
        elif name.endswith("num_batches_tracked"):
            weights[name] = torch.tensor(0)
        elif name.endswith(("running_var", "style.bias")) or (name.endswith("weight") and values.ndim == 1):
            weights[name] = drawn.div_(8).add_(1)
        elif not name.endswith(("weight", "constant")):
            weights[name] = drawn.div_(8)
        elif "noise.0.weight" in blank or "noise.weight" in blank:  # the CW network does not scale its own
            weights[name] = drawn.div_(2 ** (values[0].numel().bit_length() // 2))
        else:
            weights[name] = drawn.mul_(128) if name.startswith("mapping") else drawn
    return weights


def sampled_waveforms(model):
    """Every 64th sample of two motions. The tolerance lets a joint model's first draws serve."""
    motions = model.with_tolerance(1e3, 1e30, 1e30).generate([6.0, 7.0], 20, 400, seed=1)
    return motions.acceleration[:, 0, ::64].T


def paper_networks(gan, **keys):
    network = Network(gan=gan, preset="paper", **keys)
    torch.manual_seed(0)
    return architecture(network).generator(network, PostProcessing()), architecture(network).discriminator(network)
