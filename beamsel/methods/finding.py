"""From whatever names a method to the method, and `beamsel.select`."""

import copy
import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import torch

from beamsel.errors import InputError
from beamsel.methods.bounds.optimal import prove
from beamsel.methods.catalog import DIGITAL
from beamsel.methods.entries import Entry, method_entries, model_and_weights
from beamsel.methods.method import Method
from beamsel.methods.neural.inference import network_beams
from beamsel.methods.neural.own_model import build_model, trained_on
from beamsel.methods.neural.weights import load_weights
from beamsel.methods.own import OwnMethod
from beamsel.methods.registry import check_feasible, find_selector
from beamsel.plugins import PYTHON_OBJECT, Plugin, find_plugin
from beamsel.problem.problem import Task
from beamsel.tensors import Beams, as_channels

# Selectors keep up to a few times their input in temporaries, so a large input goes in pieces.
_BATCH_BYTES = 128 << 20


def select(
    H: Any,
    method: Any,
    rf_chains: int = 16,
    snr_db: float = 20,
    *,
    seed: int = 0,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Beams:
    """Choose `rf_chains` beams for each sample of H [S, K, N, U]: int64 [S, rf_chains], in rising order.

    `method` is a built-in name, a checkpoint, or a function or module from (H, rf_chains) to beams or to
    scores [S, N]. `snr_db` is for the methods that aim at one SNR, `seed` for those that draw random
    numbers, and `checkpoint` for `nn`.
    """
    (entry,) = method_entries([method])
    if entry.kind == DIGITAL:
        raise InputError("digital selects no beams; for its rate, pass beams=None to sum_rate")
    H = as_channels(H).detach()
    weights = None if checkpoint is None else Path(checkpoint).expanduser()
    size = max(_BATCH_BYTES // (H[0].numel() * H.element_size()), 1)
    tasks = [Task(rf_chains, snr_db, seed, start, weights) for start in range(0, len(H), size)]
    check_feasible(entry.kind or "", H.shape[1:], tasks[0])
    batches = zip(H.split(size), tasks, strict=True)
    if entry.kind:  # these need no check, which would wait for the device
        return torch.cat([find_selector(entry.kind)(batch, task) for batch, task in batches])
    own = find_method(entry, H.device)
    return torch.cat([own.run(batch, task).beams for batch, task in batches]).sort().values


def find_method(entry: Entry, device: torch.device) -> Method:
    """Weights that are read from a file go to `device`."""
    label, owner = entry.label, f"the method {entry.label}"
    if entry.kind:
        selector = prove if entry.kind == "optimal" else find_selector(entry.kind)
        return Method(label, entry.kind, selector, entry.kind)
    stored = model_and_weights(entry.target)
    if stored is None:
        return _own_method(label, find_plugin(owner, entry.target))

    model, path = stored
    if model is None:
        weights = load_weights(path)
        network = partial(network_beams, weights.network.to(device))
        return Method(label, str(path), network, "nn", weights.sha256, weights.trained_on)
    plugin = find_plugin(owner, model)
    # A copy, so that one instance can stand for several checkpoints and keeps its own weights.
    weights = load_weights(path, copy.deepcopy(build_model(plugin)))
    method = _own_method(label, replace(plugin, value=weights.network.to(device)))
    target = PYTHON_OBJECT if plugin.module is None else f"{plugin.target}@{path}"
    return replace(method, target=target, sha256=f"{method.sha256} {weights.sha256}")


def _own_method(label: str, plugin: Plugin) -> Method:
    own = OwnMethod(plugin)
    return Method(label, plugin.target, own, None, own.sha256, trained_on(own.module), own.prepared)
