"""Waveforms that are made again on several cores."""

import threading

import numpy as np
import pytest
import torch

from gmgm.hazard.results.replay import _rounds
from gmgm.hazard.sampling.waveforms import Measurer


@pytest.mark.parametrize("cores", [1, 2, 16])
@pytest.mark.parametrize("blocks", [1, 3, 40])
def test_blocks_come_in_order_and_never_more_at_once_than_there_are_cores(blocks, cores):
    rounds = list(_rounds(blocks, cores))
    assert [number for numbers in rounds for number in numbers] == list(range(blocks))
    assert max(map(len, rounds)) <= cores


def test_the_waveforms_do_not_depend_on_the_number_of_cores(site, monkeypatch):
    events, again, threads = [700, 3, 1000, 40], Measurer.again, []

    def noted(*arguments):
        threads.append(threading.current_thread())
        return again(*arguments)

    monkeypatch.setattr(Measurer, "again", noted)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 2)
    monkeypatch.setattr(torch, "set_num_threads", lambda _: None)
    alone = site.waveforms(events).acceleration
    assert threads == [threading.main_thread()] * 2  # a Python object is kept to the caller's thread
    monkeypatch.setitem(site._stored.run["models"]["test"], "kind", "folder")
    np.testing.assert_array_equal(site.waveforms(events).acceleration, alone)
    assert threading.main_thread() not in threads[2:]
