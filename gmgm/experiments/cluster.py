"""The processes that train one run: those that torchrun or srun started, or those that gmgm starts on one machine.

The first process leads. It alone talks to MLflow, and it sends the others what they need to build the same module.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch
import torch.distributed as dist
from pytorch_lightning.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)

from gmgm.errors import GmgmError, InputError

_GRACE_S = 20  # for a follower to end by itself


class _OneMachine(LightningEnvironment):
    def __init__(self, rank: int) -> None:
        super().__init__()
        self.rank = rank

    @property
    def creates_processes_externally(self) -> bool:
        return True

    def local_rank(self) -> int:
        return self.rank

    def node_rank(self) -> int:
        return 0


@dataclass
class Team:
    """This process's place among those that train."""

    environment: ClusterEnvironment = field(default_factory=lambda: _OneMachine(0))
    rank: int = 0
    size: int = 1
    nodes: int = 1
    has_shared: bool = False

    def share(self, value: Any = None) -> Any:
        """What the leader gives, in every process."""
        self.has_shared, box = True, [value]
        if self.size > 1:
            dist.broadcast_object_list(box, src=0, device=torch.device("cpu"))
        return box[0]

    def any_of(self, flag: bool) -> bool:
        """Whether the flag is set in any process."""
        if self.size == 1:
            return flag
        total = torch.tensor([int(flag)])
        dist.all_reduce(total)
        return bool(total)


def launched() -> Team | None:
    """The team that torchrun or srun started, if one of them started several processes."""
    environment: ClusterEnvironment
    if TorchElasticEnvironment.detect() or {"RANK", "WORLD_SIZE", "LOCAL_WORLD_SIZE", "GROUP_RANK"} <= set(os.environ):
        environment = TorchElasticEnvironment()
        nodes = environment.world_size() // int(os.environ["LOCAL_WORLD_SIZE"])
    elif _in_slurm_step():
        environment = SLURMEnvironment(auto_requeue=False)
        nodes = int(os.environ.get("SLURM_NNODES", "1"))
    else:
        return None
    if environment.world_size() == 1:
        return None
    if environment.world_size() % nodes:
        raise InputError(
            f"{environment.world_size()} tasks cannot be shared evenly by {nodes} nodes. Set the same number of "
            "tasks for each node."
        )
    return Team(environment, environment.global_rank(), environment.world_size(), nodes)


def _in_slurm_step() -> bool:
    """A batch script has the variables of its allocation too, but is one process."""
    in_step = "SLURM_STEP_ID" in os.environ or os.environ.get("ENVIRONMENT") != "BATCH"
    return in_step and {"SLURM_NTASKS", "SLURM_PROCID"} <= set(os.environ)


@contextmanager
def joined(team: Team, meeting: str | None = None) -> Iterator[Team]:
    """Connect the processes. If the leader stops before it has sent anything, the others are told."""
    if meeting is None:
        os.environ["MASTER_ADDR"] = team.environment.main_address
        os.environ["MASTER_PORT"] = str(team.environment.main_port)
    backend = "cpu:gloo,cuda:nccl" if torch.cuda.is_available() and dist.is_nccl_available() else "gloo"
    dist.init_process_group(backend, meeting, rank=team.rank, world_size=team.size)
    try:
        yield team
    except BaseException as error:
        if team.rank == 0 and not team.has_shared:
            team.share(GmgmError(f"The first process stopped: {error}"))
        raise
    finally:
        if dist.is_initialized():
            dist.destroy_process_group()


@contextmanager
def started_here(size: int) -> Iterator[Team]:
    """Lead `size` processes on this machine. The others run `gmgm.experiments.follower`."""
    if size == 1:
        yield Team()
        return
    with tempfile.TemporaryDirectory(prefix="gmgm-") as scratch:
        meeting, log = Path(scratch, "meeting").as_uri(), Path(scratch, "followers.log")
        variables = os.environ | {"PYTHONPATH": os.pathsep.join(path or str(Path.cwd()) for path in sys.path)}
        command = [sys.executable, "-m", "gmgm.experiments.follower", meeting, str(size)]
        with log.open("wb") as stream:
            followers = [subprocess.Popen([*command, str(k)], env=variables, stderr=stream) for k in range(1, size)]
        try:
            with joined(on_one_machine(0, size), meeting) as team:
                yield team
        except RuntimeError as error:  # of torch, when another process has gone
            said = log.read_text().strip() if any(_ended(follower) for follower in followers) else ""
            if not said:
                raise
            raise GmgmError(f"A training process failed: {said.splitlines()[-1]}") from error
        finally:
            for follower in followers:
                if not _ended(follower):
                    follower.kill()
                    follower.wait()


def on_one_machine(rank: int, size: int) -> Team:
    return Team(_OneMachine(rank), rank, size)


def _ended(process: "subprocess.Popen[bytes]") -> bool:
    try:
        process.wait(_GRACE_S)
    except subprocess.TimeoutExpired:
        return False
    return True
