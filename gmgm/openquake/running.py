"""Find the user's OpenQuake, and run the folder `script` in it."""

import json
import os
import re
import shlex
import shutil
import subprocess
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from gmgm import progress
from gmgm.errors import GmgmError, InputError

TESTED = "3.26"  # and the oldest that is accepted
_SCRIPT = Path(__file__).with_name("script")
_STOP_WITHIN_S = 5.0
_WORTH_SHOWING = re.compile(r"Evaluating .*|(?:classical|preclassical)\s+\d*0%.*")


def find_python(given: Path | None) -> Path:
    """The Python that has OpenQuake: the one given, that of the environment given, or that of `oq` on the PATH."""
    if given is not None:
        path = Path(shutil.which(given) or given).expanduser().absolute()
        for candidate in (path, path / "bin/python", path / "python", path / "Scripts/python.exe", path / "python.exe"):
            if candidate.is_file() and os.access(candidate, os.X_OK):
                return _python_of(candidate) if candidate.stem == "oq" else candidate
        raise InputError(f"--python: {given} is not a program. Give the python of the environment that has OpenQuake.")
    command = shutil.which("oq")
    if command is None:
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


def ask(python: Path, request: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Run the script, and return its answer. OpenQuake's own data folder is left alone.

    Parameters
    ----------
    python
        The Python that has OpenQuake.
    request
        The `file`, the `site`, its `ground`, and the `periods` to tabulate beside the job's own.
    folder
        An empty scratch folder, which afterwards holds rows.npz. If gmgm is killed, the script removes it.
    """
    oldest = [int(number) for number in TESTED.split(".")]
    (folder / "request.json").write_text(json.dumps({**request, "oldest_version": oldest}), encoding="utf-8")
    (folder / "openquake.cfg").write_text(
        f"[dbserver]\nfile = {folder / 'db.sqlite3'}\nhost = 127.0.0.1\n[directory]\ncustom_tmp = {folder}\n",
        encoding="utf-8",
    )
    status, last_lines = _run(python, folder)
    file = folder / "answer.json"
    answer: dict[str, Any] = json.loads(file.read_text()) if file.is_file() else {}
    if answer.get("missing"):
        raise GmgmError(f"{python} has no OpenQuake. Give --python that of the environment in which `oq` is installed.")
    if answer.get("too_old"):
        raise GmgmError(
            f"{python} has OpenQuake {answer['version']}, which is too old: gmgm needs OpenQuake {TESTED} or later. "
            "Install that in an environment of its own, and give its --python."
        )
    if "refusal" in answer:
        raise InputError(f"{request['file']}: {answer['refusal']}")
    if status or "gmms" not in answer:
        said = answer.get("error", "").splitlines() or [*last_lines, f"(It ended with status {status}.)"]
        if '  File "' in answer.get("error", ""):  # the traceback of one of its tasks, which ends with the reason
            said = said[-1:]
        raise _failure(python, request["file"], answer, "\n".join(f"  {line[:400]}" for line in said[:12]))
    return answer


def _run(python: Path, folder: Path) -> tuple[int, list[str]]:
    """The script's exit status and the last lines that it printed."""
    last: deque[str] = deque(maxlen=4)
    with subprocess.Popen(
        [python, _SCRIPT, folder],
        env=_environment(folder),
        cwd=folder,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        errors="replace",
    ) as process:
        assert process.stdin and process.stdout
        try:
            # After this byte, the script takes the end of its input for the end of gmgm, and stops.
            with suppress(OSError):
                os.write(process.stdin.fileno(), b"\n")
            for line in process.stdout:
                if line.strip():
                    last.append(line.rstrip())
                shown = _WORTH_SHOWING.search(line)
                if shown:
                    progress.note(f"OpenQuake: {shown[0].strip()}")
            process.wait()
        except BaseException:
            process.stdin.close()
            with suppress(subprocess.TimeoutExpired):
                process.wait(_STOP_WITHIN_S)
            process.kill()
            raise
    return process.returncode, list(last)


def _environment(folder: Path) -> dict[str, str]:
    """OpenQuake's own variables are not passed on, since some of them, such as OQ_REDUCE, thin out the model."""
    variables = {
        name: value
        for name, value in os.environ.items()
        if name not in ("PYTHONPATH", "PYTHONHOME") and not name.startswith("OQ_")
    }
    distribute = os.environ.get("OQ_DISTRIBUTE", "")
    if distribute not in ("no", "processpool"):
        distribute = "processpool" if (os.cpu_count() or 1) > 2 else "no"
    return variables | {
        "OQ_DISTRIBUTE": distribute,
        "OQ_DATADIR": str(folder),
        "OQ_CONFIG_FILE": str(folder / "openquake.cfg"),
        "OQ_DATABASE": "127.0.0.1",
        "TMPDIR": str(folder),
        "CI": "1",  # or it looks for a newer version on the internet
    }


def _failure(python: Path, file: str, answer: Mapping[str, Any], said: str) -> GmgmError:
    """Say whose fault it is, as far as the step that failed tells."""
    if "version" not in answer:
        return GmgmError(f"{python} failed on {file}. It said:\n{said}\nCheck that it is OpenQuake's python.")
    openquake = f"OpenQuake {answer['version']}"
    untested = "" if is_tested(answer["version"]) else f" gmgm is tested with OpenQuake {TESTED}, so try that version."
    match answer.get("failure"):
        case "job":
            return InputError(f"{file}: {openquake} does not accept this job. It said:\n{said}\nCorrect the job.")
        case "opening":
            return InputError(f"{file}: {openquake} cannot read this calculation. It said:\n{said}\nGive its job.ini.")
        case "table":
            return GmgmError(
                f"{openquake} calculated {file}, but gmgm could not make a table of it:\n{said}\n"
                f"The job is not at fault. Please report this, with its GMM logic tree.{untested}"
            )
    return GmgmError(
        f"{openquake} failed on {file}, which gmgm ran as a classical calculation at one site. It said:\n{said}\n"
        "If `oq engine --run` does run the job, the fault is gmgm's. Then run it at your site, and give gmgm its "
        f"calc_N.hdf5.{untested}"
    )


def is_tested(version: str) -> bool:
    return version.split(".")[:2] == TESTED.split(".")
