"""Real processes for the slow tests. Servers listen on loopback, and only what is started here is stopped."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

GMGM = [sys.executable, "-m", "gmgm"]


def gmgm(*arguments, succeeds=True, **options):
    done = subprocess.run([*GMGM, *map(str, arguments)], capture_output=True, text=True, timeout=900, **options)
    assert (done.returncode == 0) == succeeds, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


@contextmanager
def started(*command, **options):
    process = subprocess.Popen(list(map(str, command)), start_new_session=True, **options)
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def wait_until(condition, process):
    deadline = time.monotonic() + 300
    while not condition():
        assert process.poll() is None, "the process ended first"
        assert time.monotonic() < deadline
        time.sleep(0.02)


def kill_when(condition, *arguments):
    with started(*GMGM, *arguments) as process:
        wait_until(condition, process)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def files_no_larger_than(size):
    """A `preexec_fn` after which larger writes fail, as on a full disk."""
    import resource

    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


@contextmanager
def mlflow_server(port):
    """A server whose store is in the working folder, once it listens."""
    options = ["--backend-store-uri", "sqlite:///server.db", "--artifacts-destination", "served", "--workers", 1]
    quiet = os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_DISABLE_TELEMETRY": "true"}
    address = ["--host", "127.0.0.1", "--port", port]
    with started(sys.executable, "-m", "mlflow", "server", *address, *options, env=quiet) as server:
        wait_until(lambda: listening(port), server)
        yield server
