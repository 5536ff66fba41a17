"""The LightningModule: the steps of training and validation, and the optimiser."""

from typing import Any

import torch
from lightning import LightningModule
from torch import Tensor

from beamsel.errors import InputError
from beamsel.methods.neural import weights
from beamsel.methods.neural.learner import Learner
from beamsel.problem.solution import Selection
from beamsel.streams import sample_generator
from beamsel.training.losses import Batch, ValidationBatch, imitation_loss, overlap, training_loss
from beamsel.training.settings import Training

SCORE = "validation/rate_vs_greedy"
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
        if self.device.type == "cuda":
            torch.cuda.default_generators[self.device.index].manual_seed(seed)
        else:
            torch.default_generator.manual_seed(seed)

    def training_step(self, batch: Batch) -> Tensor:
        loss, metrics = training_loss(self.network, batch)
        logged = {f"train/{name}": value for name, value in {"loss": loss, **metrics}.items()}
        self.log_dict(logged, batch_size=len(batch.features.shortlist))
        return loss

    def validation_step(self, batch: ValidationBatch) -> Tensor:
        """Returns the network's beams."""
        features = batch.labelled.features
        logits = self.network.logits(features)
        metrics = {
            "validation/loss": imitation_loss(logits, batch.labelled.target),
            "validation/overlap": overlap(logits, batch.labelled),
        }
        if metrics["validation/loss"].isnan():
            raise InputError(
                f"the model's scores are NaN after {self.global_step} steps; "
                "lower --learning-rate, or look for a log or a root of 0 in it"
            )
        self.log_dict(metrics, batch_size=logits.shape[1], sync_dist=True)
        chosen = logits[-1].topk(features.rf_chains).indices
        H = batch.shortlisted
        rate = batch.objective.sum_rate(H, Selection(chosen, H.shape[2]), [batch.snr_db])
        self._rates.append(torch.stack([rate.sum(), batch.greedy_rate.sum()]))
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
        is_real = all(each.is_floating_point() for each in self.parameters())
        fused = is_real and self.device.type in ("cpu", "cuda")
        optimizer = torch.optim.AdamW(
            self.parameters(), self.settings.learning_rate, (0.9, 0.98), fused=fused
        )
        warm_up = max(_WARM_UP_SHARE * self.steps, 1)
        schedule = torch.optim.lr_scheduler.LambdaLR(
            optimizer, lambda step: min((step + 1) / warm_up, 1) * (1 - step / self.steps)
        )
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}
