"""The LightningModule: losses, validation metrics and the optimiser."""

from typing import Any

import torch
from lightning import LightningModule
from torch import Tensor

from beamsel.errors import InputError
from beamsel.methods.neural import weights
from beamsel.methods.neural.learner import Learner
from beamsel.methods.neural.unrolled import BeamNetwork
from beamsel.problem.traces import inverse_traces, rate_from_traces
from beamsel.streams import sample_generator
from beamsel.training.data import Batch
from beamsel.training.losses import exchange_loss, imitation_loss
from beamsel.training.settings import Training

SCORE = "validation/rate_vs_greedy"

# A teacher's answer is one of several good sets, so on a true channel more of it only blurs the choice.
# Where the network sees an estimate, the teacher knows more than it, and is worth following.
_IMITATION_WHILE_FINETUNING, _IMITATION_FROM_ESTIMATES = 0.1, 3.0
_RATE_WEIGHT, _RATED_ROUNDS, _SURPRISE_WEIGHT = 30.0, 3, 10.0
_WARM_UP_SHARE = 0.03


class SelectorModule(LightningModule):
    def __init__(self, network: Learner, training: Training, steps: int, trained_on: list[str]) -> None:
        super().__init__()
        self.network, self.settings, self.steps, self.trained_on = network, training, steps, trained_on
        self._rates: list[Tensor] = []
        self.score = 0.0  # of the latest validation

    def on_train_batch_start(self, *_: Any) -> None:
        """Dropout and the like draw the same numbers whether or not the run was resumed."""
        position = self.global_step * self.trainer.world_size + self.global_rank
        seed = int(sample_generator(self.settings.seed, "train", "step", position).integers(2**63))
        on_gpu = self.device.type == "cuda"
        (torch.cuda.default_generators[self.device.index] if on_gpu else torch.default_generator).manual_seed(
            seed
        )

    def training_step(self, batch: Batch) -> Tensor:
        seen, belief = batch["features"], None
        if isinstance(self.network, BeamNetwork):
            logits, belief = self.network.logits_and_belief(seen)
        else:
            logits = self.network.logits(seen)
        loss = imitation_loss(logits, batch["target"])
        metrics = {"train/imitation_loss": loss, "train/overlap": _overlap(logits[-1], batch)}
        if "true" in batch:
            if belief is None:
                loss = loss * (
                    _IMITATION_WHILE_FINETUNING if batch["sees_truth"] else _IMITATION_FROM_ESTIMATES
                )
            else:
                # Rounds that imitate learn to settle early, on worse sets, so only the first guess does.
                metrics["train/surprise"] = surprise = belief.surprise(seen.planes, batch["true"].planes)
                guess_loss = imitation_loss(logits[0], batch["target"])
                loss = _IMITATION_WHILE_FINETUNING * guess_loss + _SURPRISE_WEIGHT * surprise
            loss = loss + _RATE_WEIGHT * exchange_loss(logits[-_RATED_ROUNDS:], batch["true"], seen.rf_chains)
        self.log_dict({"train/loss": loss, **metrics}, batch_size=logits.shape[1])
        return loss

    def validation_step(self, batch: Batch) -> Tensor:
        """Returns the network's beams."""
        features = batch["features"]
        logits = self.network.logits(features)
        metrics = {
            "validation/loss": imitation_loss(logits, batch["target"]),
            "validation/overlap": _overlap(logits[-1], batch),
        }
        if metrics["validation/loss"].isnan():
            raise InputError(
                f"the model's scores are NaN after {self.global_step} steps; "
                "lower --learning-rate, or look for a log or a root of 0 in it"
            )
        self.log_dict(metrics, batch_size=logits.shape[1], sync_dist=True)
        chosen = logits[-1].topk(features.rf_chains).indices
        rate = rate_from_traces(
            inverse_traces(batch["true"], chosen), batch["true"].shape[3], [batch["snr_db"]]
        )
        self._rates.append(torch.stack([rate.sum(), batch["greedy_rate"].sum()]))
        return features.shortlist.gather(1, chosen)

    def on_validation_epoch_end(self) -> None:
        rate, greedy_rate = torch.stack(self._rates).sum(0)
        self._rates.clear()
        self.score = (rate / greedy_rate).nan_to_num(0.0, 0.0).float().item()
        if self.logger is not None:  # directly, since `log` drops the validation of the first weights
            self.logger.log_metrics({SCORE: self.score}, self.global_step)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[weights.KEY] = weights.describe(self.network, self.trained_on)

    def configure_optimizers(self) -> Any:
        fused = self.device.type in ("cpu", "cuda") and all(
            each.is_floating_point() for each in self.parameters()
        )
        optimizer = torch.optim.AdamW(
            self.parameters(), self.settings.learning_rate, (0.9, 0.98), fused=fused
        )
        warm_up = max(_WARM_UP_SHARE * self.steps, 1)
        schedule = torch.optim.lr_scheduler.LambdaLR(
            optimizer, lambda step: min((step + 1) / warm_up, 1) * (1 - step / self.steps)
        )
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}


def _overlap(logits: Tensor, batch: Batch) -> Tensor:
    """The share of the teacher's beams that the network chooses too."""
    return batch["target"].gather(1, logits.topk(batch["features"].rf_chains).indices).float().mean()
