"""Find the user's OpenQuake, and run the folder `script` in it."""

import json
import os
import re
import shlex
import shutil
import subprocess
from collections import deque
from pathlib import Path
from typing import Any

from gmgm import progress
from gmgm.errors import GmgmError, InputError

TESTED = "3.26"
_SCRIPT = Path(__file__).with_name("script")
_WORTH_SHOWING = re.compile(r"Evaluating .*|(?:classical|preclassical)\s+\d*0%.*")


def find_python(given: Path | None) -> Path:
    """The Python that has OpenQuake: the one given, that of the environment given, or that of `oq` on the PATH."""
    if given is not None:
        path = Path(shutil.which(given) or given).expanduser().absolute()
        for candidate in (path, path / "bin/python", path / "python", path / "Scripts/python.exe", path / "python.exe"):
            if candidate.is_file() and os.access(candidate, os.X_OK):
                return _python_of(candidate) if candidate.stem == "oq" else candidate
        raise InputError(f"--python: {given} is not a program. Give the python of the environment that has OpenQuake.")
    if (command := shutil.which("oq")) is None:
        raise GmgmError(
            "OpenQuake was not found: there is no `oq` on the PATH. Install the OpenQuake engine in an environment of "
            "its own, and give that environment's python with --python."
        )
    return _python_of(Path(command))


def _python_of(command: Path) -> Path:
    with command.open("rb") as stream:
        first = stream.readline(1000).decode(errors="replace")
    named = (
        [Path(word) for word in shlex.split(first[2:]) if "python" in Path(word).name] if first.startswith("#!") else []
    )
    folder = command.resolve().parent
    for candidate in (*named, folder / "python", folder / "python.exe", folder.parent / "python.exe"):
        if candidate.is_absolute() and candidate.is_file():
            return candidate
    raise GmgmError(f"The Python behind {command} was not found. Give it with --python.")


def ask(python: Path, request: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Run the script in an empty folder, which then also holds rows.npz. OpenQuake's own data folder is left alone."""
    (folder / "request.json").write_text(json.dumps(request), encoding="utf-8")
    (folder / "openquake.cfg").write_text(
        f"[dbserver]\nfile = {folder / 'db.sqlite3'}\nhost = 127.0.0.1\n", encoding="utf-8"
    )
    variables = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "PYTHONHOME")}
    variables |= {
        "OQ_DATADIR": str(folder),
        "OQ_CONFIG_FILE": str(folder / "openquake.cfg"),
        "OQ_DATABASE": "127.0.0.1",
    }
    variables |= {"CI": "1"}  # or it looks for a newer version on the internet
    if variables.get("OQ_DISTRIBUTE") not in ("no", "processpool"):
        variables["OQ_DISTRIBUTE"] = "processpool" if (os.cpu_count() or 1) > 2 else "no"
    last: deque[str] = deque(maxlen=4)
    options: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "errors": "replace"}
    with subprocess.Popen([python, _SCRIPT, folder], env=variables, cwd=folder, **options) as process:
        try:
            for line in process.stdout or ():
                last += [line.rstrip()] if line.strip() else []
                if shown := _WORTH_SHOWING.search(line):
                    progress.note(f"OpenQuake: {shown[0].strip()}")
        except BaseException:
            process.kill()
            raise
    answer: dict[str, Any] = json.loads(file.read_text()) if (file := folder / "answer.json").is_file() else {}
    if answer.get("missing"):
        raise GmgmError(f"{python} has no OpenQuake. Give --python that of the environment in which `oq` is installed.")
    if "refusal" in answer:
        raise InputError(f"{request['file']}: {answer['refusal']}")
    if process.returncode or "gmms" not in answer:
        version = answer.get("version", "")
        remedy = "Check that `oq engine --run` runs the job." if version else "Check that it is OpenQuake's python."
        if version and not is_tested(version):
            remedy = f"gmgm is tested with OpenQuake {TESTED}. Install that version, and give its --python."
        said = (
            "\n".join(f"  {line[:400]}" for line in last)
            or f"  (nothing, and ended with the status {process.returncode})"
        )
        raise GmgmError(
            f"{f'OpenQuake {version}' if version else python} failed on {request['file']}. It said:\n{said}\n{remedy}"
        )
    return answer


def is_tested(version: str) -> bool:
    return version.split(".")[:2] == TESTED.split(".")
