"""The conventional calculation for Papua New Guinea beside OpenQuake's, in CPU time."""

import json
import os
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from gmgm.gmm import get_gmm
from gmgm.hazard.curves.classical import Classical
from gmgm.motions import G
from gmgm.sources import Site, SourceFile, SourceModel
from gmgm.sources.nrml.tree import read_tree

ROOT = Path(__file__).parents[1]
TOLERANCE = 0.05  # on every probability of 1e-4 or more
MW_STEP = 0.1  # as in the reference
GRIDS_KM = (20, 15, 10, 7, 5)  # the reference's is 5


def national() -> Iterator[str]:
    """From the file to CY14's curves, after imports. OpenQuake's grid is made finer until it meets the tolerance."""
    case, python = "real-papua-new-guinea", Path(os.environ.get("OPENQUAKE", ROOT / ".venv/openquake"), "bin/python")
    file, tables = ROOT.parent / "shared/nrml" / case / "source_model_as_cs.xml", ROOT / "tests/reference/nrml" / case
    if not (file.exists() and python.exists()):
        yield f"Papua New Guinea: skipped. It needs {file}, and `make .venv/openquake/.installed`."
        return
    place = pd.read_csv(tables / "sites.csv").iloc[0][["lon", "lat", "vs30"]].astype(float).to_dict()
    wanted = pd.read_csv(tables / "expected.csv.gz").query("part == 'all' and gmm == 'ChiouYoungs2014'")
    levels = {measure: rows.level.tolist() for measure, rows in wanted.groupby("imt", sort=False)}
    reference = np.concatenate([rows.poe for _, rows in wanted.groupby("imt", sort=False)])

    def worst(curves: dict[str, list[float]]) -> float:
        return float(abs(np.concatenate(list(curves.values())) / reference - 1)[reference >= 1e-4].max())

    gmm = get_gmm("CY14", "global")
    gmm.predict(["PGA"], 6, 10, 400)  # imports pygmm
    start = time.process_time()
    tree = read_tree(file)
    model = SourceModel.load([], SourceFile(file=file.name, regions=tree.regions, mw_step=MW_STEP), file.parent, 50)
    classical, ours = Classical(model.at(Site(**place)), gmm, place["vs30"]), {}
    for measure, values in levels.items():
        curve = classical.curve(measure, 0)
        ours[measure] = [curve.poe(level * (1 if measure == "PGV" else G)) for level in values]
    seconds = time.process_time() - start
    yield f"Papua New Guinea, 5 measures at 19 levels: {seconds:.2f} s, within {worst(ours):.1%} of the reference"

    command = [python, Path(__file__).with_name("openquake_peer.py")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peer:
        assert peer.stdin and peer.stdout
        print(json.dumps(place | {"file": str(file), "levels": levels, "mw_step": MW_STEP}), file=peer.stdin)
        for grid in (30, *GRIDS_KM):  # the first only lets it compile
            print(grid, file=peer.stdin, flush=True)
            answer = json.loads(peer.stdout.readline())
            if grid in GRIDS_KM:
                error, theirs = worst(answer["curves"]), answer["seconds"]
                ratio = f"{theirs / seconds:.0f} times as long"
                yield f"  OpenQuake, {grid} km grid: {theirs:.1f} s, within {error:.1%}; {ratio}"
                if error <= TOLERANCE:
                    break
