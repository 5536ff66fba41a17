"""The method `nn`: our network, with the pretrained weights or with a checkpoint's."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import torch

from beamsel.methods.method import Method
from beamsel.methods.neural.weights import Weights, load_weights, pretrained_path
from beamsel.problem.problem import Problem
from beamsel.problem.solution import Selection
from beamsel.tensors import Channels

_HOST = torch.device("cpu")


@dataclass(frozen=True)
class Network(Method):
    checkpoint: Path | None = None

    denoises = True

    @torch.no_grad()
    def solve(self, H: Channels, problem: Problem) -> Selection:
        scores = self._weights(H.device).network.scores(H, problem)  # type: ignore[operator]
        return Selection(scores.topk(problem.rf_chains).indices.sort().values, H.shape[2])

    def unsupported(self, problem: Problem) -> str | None:
        if problem.rf_chains >= problem.system.users:
            return None
        return (
            f"nn gives each user a beam, and needs rf_chains of at least the {problem.system.users} users; "
            "raise it, or use another method, such as multistart"
        )

    def remarks(self) -> list[str]:
        origin = (
            f"weights {self.checkpoint}" if self.checkpoint else f"pretrained weights {pretrained_path()}"
        )
        return [f"nn uses the {origin} (sha256 {self.sha256[:12]})."]

    @property
    def sha256(self) -> str:
        return self._weights(_HOST).sha256

    @property
    def trained_on(self) -> Sequence[str]:
        return self._weights(_HOST).trained_on

    def _weights(self, device: torch.device) -> Weights:
        return _read(*self._file, device)

    @cached_property
    def _file(self) -> tuple[Path, int]:
        """Fixed at first use, so that a training run that saves anew does not change a study halfway."""
        path = (self.checkpoint or pretrained_path()).absolute()
        return path, path.stat().st_mtime_ns if path.exists() else 0


@lru_cache(maxsize=64)
def _read(path: Path, modified_ns: int, device: torch.device) -> Weights:
    weights = load_weights(path)
    weights.network.to(device)
    return weights
