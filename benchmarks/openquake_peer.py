"""OpenQuake's classical calculation at one site, in this process. `national.py` runs it in OpenQuake's own environment.

It reads a request as JSON on its first line, then a grid spacing in km on each, and answers each with a line of JSON.
"""

import json
import logging
import os
import sys
import time

os.environ |= {"OQ_DISTRIBUTE": "no", "OMP_NUM_THREADS": "1", "NUMBA_NUM_THREADS": "1"}

from openquake.hazardlib import nrml
from openquake.hazardlib.calc.filters import IntegrationDistance, SourceFilter
from openquake.hazardlib.calc.hazard_curve import calc_hazard_curves
from openquake.hazardlib.geo import Point
from openquake.hazardlib.gsim.chiou_youngs_2014 import ChiouYoungs2014
from openquake.hazardlib.site import Site, SiteCollection
from openquake.hazardlib.sourceconverter import SourceConverter


def curves(request: dict, grid_km: float) -> dict[str, list[float]]:
    """As its engine does, zones are cut into points and filtered first, and distant ruptures are simplified."""
    converter = SourceConverter(50.0, 5.0, 10.0, request["mw_step"], grid_km)
    sources = [source for group in nrml.to_python(request["file"], converter) for source in group]
    site = Site(Point(request["lon"], request["lat"]), request["vs30"], z1pt0=-999, z2pt5=-999, vs30measured=True)
    near = SourceFilter(SiteCollection([site]), IntegrationDistance.new("200"))
    points = [source for source, _ in near.split(sources)]
    models = {source.tectonic_region_type: ChiouYoungs2014() for source in points}
    (found,) = calc_hazard_curves(points, near, request["levels"], models, truncation_level=99.0)
    return {measure: found[measure].tolist() for measure in request["levels"]}


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    request = json.loads(sys.stdin.readline())
    for line in sys.stdin:
        start = time.process_time()
        found = curves(request, float(line))
        print(json.dumps({"curves": found, "seconds": time.process_time() - start}), flush=True)
