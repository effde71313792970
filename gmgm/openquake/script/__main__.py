"""The program that gmgm gives to OpenQuake's own Python. It imports nothing of gmgm, and gmgm does not import it.

    python script FOLDER

It reads FOLDER/request.json, and writes rows.npz and answer.json beside it. An answer has no rows if it has "missing"
(there is no OpenQuake), "too_old", a "refusal", or a "failure" with the step that failed.
"""

from __future__ import annotations  # this file must run in the old Python of an old OpenQuake, to refuse it

import contextlib
import json
import os
import re
import sys
import threading
import warnings
from pathlib import Path
from typing import Any


def main(folder: Path) -> None:
    threading.Thread(target=stop_with_gmgm, args=(folder,), daemon=True).start()
    request = json.loads((folder / "request.json").read_text(encoding="utf-8"))
    try:
        from openquake.baselib import __version__
    except ImportError:
        answer: dict[str, Any] = {"missing": True}
    else:
        answer = {"version": __version__}
        (folder / "answer.json").write_text(json.dumps(answer))  # so that a crash can name the version
        if [int(number) for number in re.findall(r"\d+", __version__)[:2]] < request["oldest_version"]:
            answer["too_old"] = True
        else:
            answer.update(converted(request, folder, __version__))
    (folder / "answer.json").write_text(json.dumps(answer))


def converted(request: dict[str, Any], folder: Path, version: str) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    from calculation import calculate, is_valid_as_given, open_finished
    from refusals import RefusalError
    from tabulation import tabulate

    is_job = not request["file"].lower().endswith(".hdf5")
    step = "calculation" if is_job else "opening"
    try:
        calculation = calculate(request, folder) if is_job else open_finished(request, version)
        step = "table"
        return tabulate(calculation, request, folder)
    except RefusalError as refusal:
        return {"refusal": str(refusal)}
    except Exception as error:
        if step == "calculation" and not is_valid_as_given(request["file"]):
            step = "job"
        return {"failure": step, "error": f"{type(error).__name__}: {error}"}


def stop_with_gmgm(folder: Path) -> None:
    """End OpenQuake's processes and remove the scratch folder when gmgm ends, even if it was killed.

    gmgm writes one byte to our standard input and holds it open, so the end of that input is the end of gmgm.
    """
    if not os.read(0, 1):  # a wrapper around Python did not pass the input on
        return
    os.read(0, 1)
    with contextlib.suppress(ImportError):
        import psutil

        for worker in psutil.Process().children(recursive=True):
            with contextlib.suppress(psutil.Error):
                worker.kill()
    # Replacing the process ends its other threads, which would go on writing in the folder.
    os.chdir(folder.parent)
    removal = "__import__('shutil').rmtree(__import__('sys').argv[1],True)"
    os.execv(sys.executable, [sys.executable, "-c", removal, folder.name])


if __name__ == "__main__":
    main(Path(sys.argv[1]))
