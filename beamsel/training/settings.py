"""The settings of a training run. Imports no torch, so flags are checked at once."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from beamsel.errors import InputError, require_decibels, require_integer, require_number
from beamsel.estimation.catalog import PREDICTOR
from beamsel.methods.naming import method_entries
from beamsel.methods.neural.catalog import MODELS, NN_NAME
from beamsel.problem.objectives.catalog import OBJECTIVES, objective_name

MUON = "muon"
RANDOM = "random"
DEFAULTS_BY_MODEL: dict[str, dict[str, Any]] = {
    NN_NAME: {"samples": 3600},
    PREDICTOR: {"samples": 6400, "init": "pretrained", "learning_rate": 0.001, "validation_samples": 192},
}
_MODEL_METAVAR = "|".join([*MODELS, "FILE.py:CLASS"])


@dataclass(frozen=True)
class Training:
    """What the network learns from, and for how long.

    Args:
        model: A built-in network, or your own that gives a score for every beam or estimates the channel,
            with any arguments in brackets: "gnn(width=32)". By default nn, or the one that --init holds.
        objective: The precoder whose sum-rate is maximised and validated, as for `evaluate`.
        teacher: The method to imitate, named as for `evaluate`. With auto it is greedy under zf, and swap
            under any other objective. With none, no labels are made and every pass maximises the sum-rate.
        loss: Your own function (scores, H, beams) to minimise in every pass.
        optimizer: Your own function from parameters to an optimizer, or a class such as torch.optim:SGD. If
            it has a parameter called steps or total_steps, that gets the run's number of steps. Or give muon,
            which is nn's default: the built-in schedule, with the Muon optimizer for the larger matrices.
        samples: The number of training channels. Two models have a default of their own: nn takes 3600, and
            the predictor 6400.
        epochs: Passes over the training channels in which the network imitates the teacher.
        finetune_epochs: Further passes in which it maximises the sum-rate itself.
        mix: How much the training channels vary. Each choice includes those before it. With broad, batches
            vary in size, band and geometry around the given system. With varied, the array and the SNR vary
            too, and a path table in --channels is added, seen from every direction. With all, the clustered,
            near-field and 3GPP models are added, except uma. With hard, there are also batches with few RF
            chains, strong squint and twin beams.
        objective_share: The share of nn's fine-tuning steps that draw a built-in objective and an SNR at
            random.
        noisy_share: The share of batches in which the network sees the channel through noise.
        estimated_share: The share of batches in which it sees an estimate, made by shrink or by somp.
        design_snr_db: The SNR at which rates are maximised and validated, and that the teacher aims at.
        validation_samples: Channels that pick the best weights.
        validate_every: Steps between validations, which are also the points that a run resumes from. For
            nn the first few come sooner.
        batch_size: Channels per step in each process.
        learning_rate: Peak learning rate; the predictor's default is 0.001.
        init: Weights to start from: a file, pretrained for the model's shipped ones, or random. The default
            is random, except for the predictor, which is fitted to a site from its shipped weights.
        seed: Fixes the channels, their order and the first weights.
    """

    model: Any = field(default=None, metadata={"typed_as": str | None, "metavar": _MODEL_METAVAR})
    objective: Any = field(default="zf", metadata={"typed_as": str, "metavar": "|".join(OBJECTIVES)})
    teacher: Any = field(default="auto", metadata={"typed_as": str | None, "metavar": "METHOD|none"})
    loss: Any = field(default=None, metadata={"typed_as": str | None, "metavar": "FILE.py:NAME"})
    optimizer: Any = field(default=None, metadata={"typed_as": str | None, "metavar": "FILE.py:NAME"})
    samples: int = 16000
    epochs: int = 3
    finetune_epochs: int = 0
    mix: Literal["none", "broad", "varied", "all", "hard"] = "none"
    objective_share: float = 0.0
    noisy_share: float = 0.0
    estimated_share: float = 0.0
    design_snr_db: float = 20.0
    validation_samples: int = 256
    validate_every: int = 250
    batch_size: int = 16
    learning_rate: float = 0.004
    init: str | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "objective", objective_name(self.objective, "objective"))
        word = self.teacher.strip().lower() if isinstance(self.teacher, str) else None
        if word == Training.teacher:
            objective = getattr(self.objective, "target", self.objective)
            object.__setattr__(self, "teacher", "greedy" if objective == "zf" else "swap")
        elif word == "none" or self.teacher is None:
            object.__setattr__(self, "teacher", None)
        else:
            method_entries({"teacher": self.teacher})
        if not (callable(self.optimizer) or isinstance(self.optimizer, str | None)):
            raise InputError(
                f"the optimizer is of type {type(self.optimizer).__name__}; give a function that makes one, "
                "such as lambda parameters: torch.optim.SGD(parameters, 0.1)"
            )
        for name in ("samples", "validation_samples", "validate_every", "batch_size"):
            require_integer(name, getattr(self, name))
        for name in ("epochs", "finetune_epochs", "seed"):
            require_integer(name, getattr(self, name), minimum=0)
        require_number("objective_share", self.objective_share, 0, 1)
        require_number("noisy_share", self.noisy_share, 0, 1)
        require_number("estimated_share", self.estimated_share, 0, round(1 - self.noisy_share, 9))
        require_number("learning_rate", self.learning_rate, 1e-12, 1)
        require_decibels("design_snr_db", self.design_snr_db)
        if self.epochs == self.finetune_epochs == 0:
            raise InputError("there is nothing to train on; raise --epochs or --finetune-epochs above 0")


@dataclass(frozen=True)
class Launch:
    """Where the run happens.

    Args:
        out: Folder for the weights and logs; by default a new one under runs/.
        resume: Continue the interrupted run in --out, or else the latest under runs/.
        cache: Folder for the teacher's labels; by default beamsel/labels in the user's cache folder.
        device: auto, cpu, cuda, or cuda:N for the first GPU to use.
        devices: GPUs or CPU processes on each machine, for DDP; by default 1, or as many as srun or
            torchrun started.
        workers: CPU processes that prepare batches for each device; with 0, the device does so itself.
        quiet: Show no progress and no remarks; warnings stay.
    """

    out: Path | None = None
    resume: bool = False
    cache: Path | None = None
    device: Any = field(default="auto", metadata={"typed_as": str})
    devices: int | None = None
    workers: int = 0
    quiet: bool = False

    def __post_init__(self) -> None:
        if self.devices is not None:
            require_integer("devices", self.devices)
        require_integer("workers", self.workers, minimum=0)
