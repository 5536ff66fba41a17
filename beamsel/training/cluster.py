"""The processes of a training run: started by torchrun or srun, or else by Lightning. Imports no torch."""

import os
import re
from dataclasses import dataclass

from beamsel.errors import InputError
from beamsel.training.settings import Launch


@dataclass(frozen=True)
class Cluster:
    devices: int  # processes on each machine
    machines: int = 1
    rank: int = 0
    is_started: bool = False  # by torchrun or srun

    @property
    def size(self) -> int:
        return self.devices * self.machines


def find_cluster(launch: Launch) -> Cluster:
    """A SLURM job's size says nothing about this process; only a step that srun started does."""
    if "TORCHELASTIC_RUN_ID" not in os.environ:
        if int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)) == 1:
            # Lightning gives the processes that it starts their rank.
            rank = int(os.environ.get("LOCAL_RANK", 0)) if (launch.devices or 1) > 1 else 0
            return Cluster(launch.devices or 1, rank=rank)
        os.environ.update(_as_torchrun_variables())

    size, devices, rank = (int(os.environ[name]) for name in ("WORLD_SIZE", "LOCAL_WORLD_SIZE", "RANK"))
    if launch.devices not in (None, devices):
        raise InputError(
            f"--devices is {launch.devices}, but {devices} processes were started on this machine; "
            "leave --devices out"
        )
    if launch.out is None and size > 1:
        raise InputError("under srun or torchrun the processes must agree on a folder; give --out")
    return Cluster(devices, size // devices, rank, is_started=True)


def _as_torchrun_variables() -> dict[str, str]:
    slurm = {name.removeprefix("SLURM_"): value for name, value in os.environ.items() if name[:6] == "SLURM_"}
    tasks, machines = int(slurm["STEP_NUM_TASKS"]), int(slurm.get("STEP_NUM_NODES", 1))
    if tasks % machines or "," in slurm.get("STEP_TASKS_PER_NODE", ""):
        raise InputError(f"srun's {tasks} tasks are not spread evenly over its nodes; set --ntasks-per-node")
    # The first name of a list such as gpu[03-05,07],other.
    first_node = re.sub(r"\[(\d+)[^]]*]", r"\1", slurm.get("STEP_NODELIST", "")).partition(",")[0]
    return {
        "WORLD_SIZE": str(tasks),
        "LOCAL_WORLD_SIZE": str(tasks // machines),
        "RANK": slurm["PROCID"],
        "LOCAL_RANK": slurm["LOCALID"],
        "GROUP_RANK": slurm.get("NODEID", "0"),
        "MASTER_ADDR": os.environ.get("MASTER_ADDR", first_node if machines > 1 else "127.0.0.1"),
        # Jobs that share a node need ports of their own.
        "MASTER_PORT": os.environ.get("MASTER_PORT", str(15000 + int(slurm.get("JOB_ID", 0)) % 10000)),
    }
