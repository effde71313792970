"""One OpenQuake, imported once, that serves as the Python of many short runs. Its imports take longer than a small job.

`warm_python` starts it, and gives a program that takes the place of OpenQuake's Python. Each call of that program is
run in a fork of the server, with the caller's arguments, environment, folder and streams. It needs POSIX.
"""

import gc
import json
import logging
import os
import resource
import runpy
import socket
import subprocess
import sys
import tempfile
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

ENVIRONMENT = Path(os.environ.get("OPENQUAKE", Path(__file__).parents[1] / ".venv/openquake"))
_CLIENT = """
import json, os, socket, sys
with socket.socket(socket.AF_UNIX) as server:
    server.connect(os.path.join(os.path.dirname(__file__), "socket"))
    socket.send_fds(server, [b"-"], [0, 1, 2])
    server.sendall(json.dumps([sys.argv[1:], dict(os.environ), os.getcwd()]).encode() + b"\\n")
    sys.exit(int(server.recv(8) or 1))
"""


@contextmanager
def warm_python() -> Iterator[Path]:
    """Yield a program that runs a script as OpenQuake's Python would, without the wait."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "oq.cfg").write_text(f"[dbserver]\nfile = {folder / 'db.sqlite3'}\nhost = 127.0.0.1\n")
        (folder / "client.py").write_text(_CLIENT)
        (folder / "python").write_text(f'#!/bin/sh\nexec "{sys.executable}" -IS "{folder / "client.py"}" "$@"\n')
        (folder / "python").chmod(0o755)
        variables = os.environ | {"OQ_CONFIG_FILE": str(folder / "oq.cfg"), "OQ_DATADIR": name, "CI": "1"}
        variables |= {"OQ_DATABASE": "127.0.0.1", "OQ_DISTRIBUTE": "no", "OMP_NUM_THREADS": "1", "PYTHONPATH": ""}
        command = [ENVIRONMENT / "bin/python", "-P", __file__, folder]
        with subprocess.Popen(command, env=variables, stdout=subprocess.PIPE, text=True) as server:
            try:
                if "ready\n" not in server.stdout:
                    raise RuntimeError(f"OpenQuake did not start in {ENVIRONMENT}.")
                yield folder / "python"
            finally:
                server.kill()


def run_engine(python: Path, job: Path) -> dict:
    """OpenQuake's own results for a job, with nothing of gmgm in between. `python` is from `warm_python`."""
    command = [python, Path(__file__).with_name("openquake_engine.py"), job]
    done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL, check=False)
    if "ANSWER " not in done.stdout:
        raise RuntimeError(f"OpenQuake ended with status {done.returncode} on {job}: {done.stderr[-400:]}")
    return json.loads(done.stdout.rpartition("ANSWER ")[2])


def _serve(folder: Path) -> None:
    import openquake.calculators.classical
    import openquake.server.db.actions  # noqa: F401

    logging.disable(logging.INFO)  # each line would be a write to its database
    gc.freeze()  # or each fork copies every object as it collects garbage

    parent = os.getppid()
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(folder / "socket"))
        listener.listen()
        listener.settimeout(2)
        print("ready", flush=True)
        while os.getppid() == parent:
            try:
                caller, _ = listener.accept()
            except TimeoutError:
                continue
            with caller:
                child = os.fork()
                if not child:
                    _run(caller)
                status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
                with suppress(OSError):
                    caller.sendall(str(abs(status)).encode())


def _run(caller: socket.socket) -> None:
    status = 1
    try:
        for number, stream in enumerate(socket.recv_fds(caller, 1, 3)[1]):
            os.dup2(stream, number)
        sys.argv, variables, folder = json.loads(caller.makefile().readline())
        own = {name: value for name, value in os.environ.items() if name.startswith("OQ_")}
        os.environ.update(variables | own)  # its calculations are numbered by one database, so they share one folder
        os.chdir(folder)
        tempfile.tempdir = None
        if "CPU_LIMIT_S" in variables:
            resource.setrlimit(resource.RLIMIT_CPU, (int(variables["CPU_LIMIT_S"]),) * 2)
        runpy.run_path(sys.argv[0], run_name="__main__")
        status = 0
    except BaseException:
        traceback.print_exc()
    finally:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
