"""Runs in OpenQuake's own Python. For each path of a job.ini that it reads, it prints the results as a line of JSON."""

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
for line in sys.stdin:
    calculator = base.run_calc(line.strip())
    calculator.datastore.close()
    with datastore.read(calculator.datastore.filename) as store:
        found = {"poes": store.sel("hcurves-stats", stat="mean")[0, 0].tolist()}
        if "disagg-bins" in store:
            found |= {name: store[f"disagg-bins/{name}"][:].tolist() for name in ("Mag", "Dist", "Eps")}
            found["matrix"] = store["disagg-rlzs/Mag_Dist_Eps"][0, ..., 0].tolist()
    print("ANSWER", json.dumps(found), flush=True)
