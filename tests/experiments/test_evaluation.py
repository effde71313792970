import io

import numpy as np
import pandas as pd

from gmgm.experiments.comparison import REPLAY_LIMIT, nearest_correlation


def test_evaluate_gives_numbers_and_a_page(gmgm_command, simulated, tmp_path):
    names = ["s-gmgm@pretrained", "cw-gmgm/1"]
    text = gmgm_command("evaluate", *names, "--data", simulated, "--split", "test", "--out", tmp_path)
    table = pd.read_csv(io.StringIO(text)).set_index(["model", "measure", "statistic"]).value
    for name in names:
        assert table[name, "twelve indices", "sinkhorn"] > table[name, "twelve indices", "floor"] > 0
        assert table[name, "waveform", "highest_correlation_with_training"] < 0.9
    page = (tmp_path / "report.html").read_text()
    assert page.count("data:image/png") == 9
    assert "SIMULATED" in page and "trained on another dataset" in page


def test_the_replay_check_catches_a_shifted_noisy_copy(prepared):
    library, rows = prepared.waveforms, np.arange(100)
    copies = -3 * np.roll(library[:5], 137, axis=1)
    copies += np.random.default_rng(0).normal(0, 0.2 * copies.std(axis=1, keepdims=True), copies.shape)
    assert (nearest_correlation(copies, library, rows) > REPLAY_LIMIT).all()
    assert (nearest_correlation(library[150:160], library, rows) < REPLAY_LIMIT).all()
