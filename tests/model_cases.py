"""Small models and training set-ups for tests."""

from gmgm.experiments.config import parse_config


def tiny_config(gan="cs-gmgm", iterations=4, every=2, **tables):
    content = {
        "model": {"gan": gan, "latent": 4, "channels": 4},
        "training": {"iterations": iterations, "batch": 4, "r1_every": 2} | tables.pop("training", {}),
        "checkpoints": {"every": every, "score_size": 8} | tables.pop("checkpoints", {}),
    }
    return parse_config(content | tables, "test.toml")
