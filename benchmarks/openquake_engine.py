"""Runs in OpenQuake's own Python: `python openquake_engine.py job.ini` prints that job's results as a line of JSON."""

import json
import sys

from openquake.baselib import parallel
from openquake.calculators import base
from openquake.commonlib import datastore, logs

start = parallel.Starmap.__init__


def on_this_machine(self, *args, **kwargs):
    start(self, *args, **kwargs)
    self.receiver = self.receiver.replace("0.0.0.0", "127.0.0.1")


parallel.Starmap.__init__ = on_this_machine
logs.dbcmd("upgrade_db")
calculator = base.run_calc(sys.argv[1])
calculator.datastore.close()
with datastore.read(calculator.datastore.filename) as store:
    sites, oq = store["sitecol"].complete, store["oqparam"]
    found = {
        "file": store.filename,
        "years": oq.investigation_time,
        "places": list(zip(sites.lons.tolist(), sites.lats.tolist(), strict=True)),
        "measures": list(oq.imtls),
        "poes": store.sel("hcurves-stats", stat="mean")[:, 0].tolist(),  # by site, measure and level
    }
    if "disagg-bins" in store:
        found |= {name: store[f"disagg-bins/{name}"][:].tolist() for name in ("Mag", "Dist", "Eps")}
        found["matrix"] = store["disagg-rlzs/Mag_Dist_Eps"][0, ..., 0].tolist()
print("ANSWER", json.dumps(found), flush=True)
