import pytest

from gmgm.datasets import Recipe, build

from .synthetic import write


@pytest.fixture
def built(tmp_path):
    """Build `tmp_path/out` from the content of files and tables. Gives its metadata, and each fault by name."""

    def run(files, unit=None, limits=None, **tables):
        source = {"path": write(tmp_path / "in", files), "unit": unit}
        write(tmp_path, {f"{kind}.csv": text for kind, text in tables.items()})
        recipe = Recipe(sources=[source], **{kind: tmp_path / f"{kind}.csv" for kind in tables}, **(limits or {}))
        result = build(recipe, tmp_path / "out", overwrite=True)
        faults = {
            each.name.removeprefix(f"{tmp_path}/in/"): each.reason for each in result.left_out if not each.routine
        }
        return result.metadata.set_index("trace_name"), faults

    return run
