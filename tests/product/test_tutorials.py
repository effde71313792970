"""Each tutorial runs as it is written, and makes the pictures that it shows."""

import runpy

import pytest
from hazard_cases import ROOT

from gmgm import progress


@pytest.mark.slow
@pytest.mark.parametrize("page", sorted((ROOT / "docs").glob("tutorial-*.md")), ids=lambda page: page.stem)
def test_a_tutorial_runs_and_makes_its_pictures(page, new_store, tmp_path):
    tool = runpy.run_path(str(ROOT / "docs/tools/run_tutorial.py"))
    try:
        tool["run"](page, tmp_path)
    finally:
        progress.show(False)
    assert tool["pictures"](page)
    assert [name for name in tool["pictures"](page) if not (tmp_path / name).is_file()] == []
