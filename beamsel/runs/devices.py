"""From the --device flag to a device that is really there."""

import os

import torch

from beamsel.errors import InputError


def resolve_device(name: str | torch.device) -> torch.device:
    """`auto` is CUDA where present, else the CPU. Under torchrun each process takes its own GPU."""
    if isinstance(name, torch.device) and name.type not in ("cuda", "mps"):
        return name
    name = str(name).strip().lower()
    if name == "auto":
        name = "cuda" if torch.cuda.device_count() else "cpu"  # unlike is_available, this lets a fork use it
    if name == "cpu":
        return torch.device("cpu")
    kind, _, number = name.partition(":")
    if kind != "cuda" or not (number.isdecimal() or name == "cuda"):
        # Apple's MPS is left out: it has no double precision, which the rates need.
        raise InputError(f"device {name!r} is not supported; give auto, cpu, cuda or cuda:N")
    present = torch.cuda.device_count()
    if present == 0:
        raise InputError(f"device {name} is not there: torch finds no CUDA device; use --device cpu")
    index = int(number) if number else int(os.environ.get("LOCAL_RANK", 0)) % present
    if index >= present:
        raise InputError(f"device {name} is not there; give cuda:0 to cuda:{present - 1}")
    return torch.device("cuda", index)


def resolve_gpus(name: str | torch.device, count: int) -> list[int]:
    """The GPUs of `count` processes on one machine, from the one that is named; none on a CPU."""
    device = resolve_device(name)
    if device.type != "cuda":
        return []
    first = device.index if ":" in str(name) else 0
    return [resolve_device(f"cuda:{index}").index for index in range(first, first + count)]
