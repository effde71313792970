"""The program that gmgm gives to OpenQuake's own Python. It imports nothing of gmgm, and gmgm does not import it.

    python script FOLDER

It reads FOLDER/request.json, and writes rows.npz and answer.json beside it. An answer with a "refusal" has no rows.
"""

import json
import sys
import warnings
from pathlib import Path
from typing import Any

from calculation import RefusalError, calculated, finished
from tabulation import tabulate


def main(folder: Path) -> None:
    request = json.loads((folder / "request.json").read_text(encoding="utf-8"))
    answer: dict[str, Any] = {"notes": []}
    try:
        from openquake.baselib import __version__
    except ImportError:
        answer["missing"] = True
    else:
        answer["version"] = __version__
        (folder / "answer.json").write_text(json.dumps(answer))  # so that a failure can name the version
        try:
            warnings.simplefilter("ignore")
            is_job = not request["file"].lower().endswith(".hdf5")
            store = calculated(request, folder, answer["notes"]) if is_job else finished(request, __version__)
            answer |= tabulate(store, request, folder)
        except RefusalError as refusal:
            answer["refusal"] = str(refusal)
    (folder / "answer.json").write_text(json.dumps(answer))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
