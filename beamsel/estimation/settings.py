"""What the base station knows of the channel. Imports no torch, so flags are checked at once."""

from dataclasses import dataclass, field
from typing import Any, Literal

from beamsel.errors import require_decibels


@dataclass(frozen=True)
class Knowledge:
    """What the base station knows of the channel; by default, all of it.

    Args:
        csi_snr_db: Methods see the channel plus noise this far below its mean power.
        estimator: Your own function from the noisy channel to an estimate, as FILE.py:NAME.
        precoder_knows: The precoder is built from the true channel of the selected beams, or the estimate.
    """

    csi_snr_db: float | None = None
    estimator: Any = field(default=None, metadata={"typed_as": str | None})
    precoder_knows: Literal["channel"] = "channel"

    def __post_init__(self) -> None:
        if self.csi_snr_db is not None:
            require_decibels("csi_snr_db", self.csi_snr_db)

    @property
    def is_perfect(self) -> bool:
        return self.csi_snr_db is None
