import numpy as np
import pytest
import torch

from gmgm.models.moments import MomentGap


def normal(rng, *shape):
    return torch.tensor(rng.standard_normal(shape), dtype=torch.float32)


@pytest.mark.parametrize("paired", [True, False])
@pytest.mark.parametrize(("offset", "slope"), [(0, 0), (0.6, 0), (0, 1.2)])
def test_the_gap_is_its_closed_form_however_noisy_a_batch_is(offset, slope, paired):
    rng = np.random.default_rng(0)
    gap, found = MomentGap(normal(rng, 20_000, 2), 3), []
    for _ in range(1500):
        labels = normal(rng, 16, 2)
        others = labels if paired else normal(rng, 16, 2)
        made = normal(rng, 16, 3) + (offset + slope * labels[:, :1]) * torch.tensor([1, 0, 0])
        found.append(gap(made, labels, normal(rng, 16, 3), others).item())
    # A label of unit variance counts for 0.5 / (1 + 0.2).
    assert np.mean(found[30:]) == pytest.approx(offset**2 + slope**2 * 0.5 / 1.2, abs=0.04)


def test_it_teaches_a_dependence_on_a_label_that_the_mean_does_not_show():
    rng = np.random.default_rng(0)
    gap, slope = MomentGap(normal(rng, 1000, 2), 1), torch.zeros(2, 1, requires_grad=True)
    optimiser = torch.optim.SGD([slope], 0.03)
    for _ in range(400):
        labels = normal(rng, 32, 2)
        optimiser.zero_grad()
        gap(labels @ slope, labels, -2 * labels[:, 1:] + 0.3 * normal(rng, 32, 1), labels).backward()
        optimiser.step()
    np.testing.assert_allclose(slope.detach()[:, 0], [0, -2], atol=0.05)
