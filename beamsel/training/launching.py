"""How Lightning starts a run's other processes, and what their failures mean."""

import multiprocessing
import pickle
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

import torch
from torch.multiprocessing import ProcessExitedException, ProcessRaisedException

from beamsel.errors import InputError
from beamsel.training.cluster import Cluster

StartMethod = Literal["popen", "fork", "spawn"]


def choose_start_method(cluster: Cluster, sent: object, is_command: bool) -> StartMethod:
    """A command is run again for each process. A user's script or notebook must not be, and sends `sent`."""
    if is_command or cluster.is_started or cluster.size == 1:
        return "popen"
    if _can_fork():
        return "fork"
    if hasattr(sys, "ps1") or sys.flags.interactive:  # Lightning's test, under which it refuses to spawn
        cause = (
            "once it has used CUDA, even by is_available()" if sys.platform == "linux" else "on this system"
        )
        remedy = "restart it and train first, " if sys.platform == "linux" else ""
        raise InputError(
            f"a notebook cannot start {cluster.devices} processes {cause}; "
            f"{remedy}leave devices out, or run `beamsel train --devices {cluster.devices}`"
        )
    if getattr(multiprocessing.current_process(), "_inheriting", False):
        raise InputError('each new process runs your script again; train under `if __name__ == "__main__":`')
    try:
        pickle.dumps(sent)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(
            f"your code cannot be sent to other processes ({error}); define each class and function at the "
            "top of a file, with no lambda, or run `beamsel train --model FILE.py:CLASS`"
        ) from error
    return "spawn"


def _can_fork() -> bool:
    """`torch.cuda.is_available()` spoils CUDA for forked processes and leaves no sign, so one is tried."""
    if sys.platform != "linux" or torch.cuda.is_initialized():
        return False
    if not torch.cuda.device_count():
        return True
    trial = multiprocessing.get_context("fork").Process(target=_start_cuda)
    trial.start()
    trial.join()
    return trial.exitcode == 0


def _start_cuda() -> None:
    try:
        torch.cuda.init()
    except RuntimeError:
        sys.exit(1)


@contextmanager
def failures_of_other_processes(cluster: Cluster) -> Iterator[None]:
    """Raises them as one process would."""
    try:
        yield
    except ProcessRaisedException as error:  # torch passes on only the text of the traceback
        last_line = error.msg.strip().splitlines()[-1]
        if message := re.fullmatch(r"beamsel\.errors\.InputError: (.*)", last_line):
            raise InputError(message[1]) from error
        if message := re.fullmatch(r"\w+: \[Errno (\d+)] (.*)", last_line):
            raise OSError(int(message[1]), message[2]) from error
        raise
    except ProcessExitedException as error:
        raise ConnectionError(f"another process of this run has stopped ({error})") from error
    except RuntimeError as error:
        if cluster.size == 1 or not re.search("(closed|reset) by peer|Broken pipe", str(error)):
            raise
        if cluster.rank > 0 and not cluster.is_started:  # the command's first process has said why
            raise SystemExit(1) from error
        raise ConnectionError("another process of this run has stopped") from error
