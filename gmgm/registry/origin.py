"""Who started a run, from which code, and with which libraries."""

import os
import platform
import subprocess
import sys
from contextlib import suppress
from functools import cache
from getpass import getuser
from importlib import metadata
from pathlib import Path

_GIT_TIMEOUT_S = 10


def origin() -> dict[str, str]:
    """The user and the source that MLflow shows."""
    tags = {"mlflow.source.type": "LOCAL", "mlflow.source.name": Path(sys.argv[0] if sys.argv else "").name or "python"}
    if tags["mlflow.source.name"] in ("gmgm", "__main__.py"):
        tags["mlflow.source.name"] = " ".join(["gmgm", *sys.argv[1:2]])
    with suppress(KeyError, OSError):  # a container's user may have no name
        tags["mlflow.user"] = getuser()
    return tags


def commits() -> dict[str, str]:
    """Tags for the commit of the working folder, and for gmgm's own if it runs from a checkout."""
    tags, checkout = {}, Path(__file__).parents[2]
    commit = _git(Path.cwd(), "rev-parse", "HEAD")
    if commit:
        tags["mlflow.source.git.commit"] = commit
        tags["mlflow.source.git.dirty"] = str(bool(_git(Path.cwd(), "status", "--porcelain", "-uno"))).lower()
    if (checkout / ".git").exists():
        tags["gmgm.commit"] = _git(checkout, "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*")
    return tags


@cache
def libraries() -> str:
    """Every installed package with its version, as a requirements file. A plug-in may use any of them."""
    found = {f"{each.name}=={each.version}" for each in metadata.distributions() if "Name" in each.metadata}
    lines = [f"# Python {platform.python_version()} on {platform.platform()}", *sorted(found, key=str.lower)]
    return "\n".join(lines) + "\n"


def launch() -> tuple[str, int] | None:
    """The job of SLURM or torchrun that this process belongs to, and how often that has been started again."""
    variables = os.environ
    restarts = sum(int(variables.get(name) or 0) for name in ("SLURM_RESTART_COUNT", "TORCHELASTIC_RESTART_COUNT"))
    if "SLURM_JOB_ID" in variables:
        return f"slurm:{variables.get('SLURM_CLUSTER_NAME', '')}:{variables['SLURM_JOB_ID']}", restarts
    if "TORCHELASTIC_RUN_ID" in variables:
        return f"torchrun:{variables['TORCHELASTIC_RUN_ID']}", restarts
    return None


def _git(folder: Path, *arguments: str) -> str:
    """What git says, or nothing where there is no git or no repository."""
    command = ["git", "--no-optional-locks", *arguments]
    try:
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=_GIT_TIMEOUT_S, check=True)
    except (OSError, ValueError, subprocess.SubprocessError):
        return ""
    return done.stdout.strip()
