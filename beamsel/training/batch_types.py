"""What a step of training or validation is given. Lightning and data loaders keep named tuples whole."""

from typing import NamedTuple

from jaxtyping import Bool, Float
from torch import Tensor

from beamsel.methods.gains.soft import Groups
from beamsel.methods.neural.learner import Input
from beamsel.tensors import Beams


class TrueChannel(NamedTuple):
    """The shortlist's entries on some subcarriers, as `soft_gains` takes them."""

    planes: Groups
    ridge: Float[Tensor, " sample"]


class Batch(NamedTuple):
    features: Input
    exact: bool  # whether they are of the true channel, or of an estimate
    teacher: Beams  # chosen on the true channel
    target: Bool[Tensor, "sample candidate"]  # the same, on the shortlist
    true: TrueChannel | None = None  # while fine-tuning


class Picture(NamedTuple):
    energy: Float[Tensor, "sample subcarrier beam"]
    array: str | None
    polarizations: int


class ValidationBatch(NamedTuple):
    labelled: Batch
    shortlisted: Tensor  # the true channel [sample, subcarrier, candidate, user]
    snr_db: float
    greedy_rate: Float[Tensor, " sample"]
    picture: Picture | None  # of the first few channels
