"""A joint model's labels: the loss that spreads them, and the caution when they are not spread."""

import numpy as np
import pytest
import torch
from paper_cases import paper_networks
from scipy import stats

from gmgm.datasets import SCENARIO
from gmgm.experiments.selection import narrow_scenarios
from gmgm.models.gan import energy_distance
from gmgm.models.model import Model
from gmgm.models.networks import Fake
from gmgm.models.paper import preset
from gmgm.models.paper.schedule import PaperStyleGan
from gmgm.models.records import Records


def test_small_batches_give_the_energy_distance_of_their_distribution():
    rng = np.random.default_rng(0)
    made, real = torch.tensor(rng.normal(0.5, 0.3, (4000, 1))), torch.tensor(rng.normal(0, 1, (500, 1)))
    own = torch.cdist(real, real).mean()
    found = torch.stack([energy_distance(batch, real) for batch in made.split(4)]).mean() - own
    assert found == pytest.approx(stats.energy_distance(made[:, 0], real[:, 0]) ** 2, abs=0.01)


def test_label_match_spreads_labels_that_lie_along_a_line():
    torch.manual_seed(0)
    loop = PaperStyleGan(
        *paper_networks("cs-gmgm", latent=2, channels=2), preset.STYLE.model_copy(update={"label_match": 1}), seed=1
    )
    scenarios = torch.rand(400, 3) + 1
    loop.learn_from(Records(torch.zeros(400, 1), scenarios, torch.rand(400) + 1, np.arange(400), torch.ones(400)))
    loop.discriminator.forward = lambda views, labels: torch.zeros(len(labels))
    mixing = (0.25 + 0.02 * torch.eye(4)).requires_grad_()
    optimiser = torch.optim.Adam([mixing], 0.02)
    for step in range(300):
        optimiser.param_groups[0]["lr"] = 0.02 * (1 - step / 300)
        fake = Fake(torch.zeros(8, 1), torch.randn(8, 4) @ mixing)
        optimiser.zero_grad()
        judged = fake.waveforms, fake.labels
        loop._generator_objective(judged, judged, fake).backward()
        optimiser.step()
    assert torch.linalg.svdvals(mixing.detach()).numpy() == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("along_a_line", [False, True])
def test_select_cautions_against_scenarios_along_a_line(along_a_line, prepared):
    recorded = prepared.table.loc[prepared.table["split"] == "train", SCENARIO].to_numpy()
    pool = np.sort(recorded, axis=0) if along_a_line else recorded  # each label alone keeps its distribution
    generator = paper_networks("s-gmgm", latent=2, channels=2)[0]
    generator.propose = lambda count, rng, window: (rng.choice(pool, 64), np.zeros((64, 1)))
    assert ("training.label_match" in narrow_scenarios(Model(None, generator), prepared)) == along_a_line
