"""From the --device flag to a device that is really there."""

import os

import torch

from beamsel.errors import InputError


def resolve_device(name: str) -> torch.device:
    """`auto` is CUDA where present, else the CPU. Under torchrun each process takes its own GPU."""
    name = name.strip().lower()
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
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
