"""95% intervals for a mean over channels that draw their users from one table.

Two channels that share a user are alike, so 200 channels of 150 users say less about a city than 200
independent ones would. Take the covariance of two channels as ζ times the number of users that they share.
The variance of the mean over n channels, for a fresh table of users, is then s²/n + ζ·(mean overlap),
where s² is the channels' sample variance. This is the first order of Hoeffding's decomposition.
"""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit


class Deviations(NamedTuple):
    """How far each channel of one case lies from the case's mean."""

    values: np.ndarray  # [S]
    users: np.ndarray | None = None  # [S, U], rows of the table; None if no user is drawn twice
    table: Path | None = None


def half_width(cases: Sequence[Deviations]) -> float:
    """The half-width of the 95% interval of the mean over these cases, which have equally many channels.

    Cases that draw from one table share users with each other too, so their channels are taken together.
    """
    count = sum(len(case.values) for case in cases)
    variance = 0.0
    for table in dict.fromkeys(case.table for case in cases):
        alike = [case for case in cases if case.table == table]
        values = np.concatenate([case.values for case in alike])
        of_mean = values.var(ddof=1) / len(values)
        if table is not None:
            of_mean += _variance_from_reuse(
                values, np.concatenate([np.asarray(case.users) for case in alike])
            )
        variance += (len(values) / count) ** 2 * of_mean
    return stdtrit(count - 1, 0.975) * math.sqrt(variance)


def _variance_from_reuse(deviations: np.ndarray, users: np.ndarray) -> float:
    """ζ times the mean overlap. ζ is the slope of the deviations' products over the overlap, across pairs."""
    holds = np.zeros((len(users), users.max() + 1), np.float32)
    np.put_along_axis(holds, users, 1, axis=1)
    first, second = np.triu_indices(len(users), 1)
    overlaps = (holds @ holds.T)[first, second].astype(float)
    centred = overlaps - overlaps.mean()
    slope = (deviations[first] * deviations[second]) @ centred / (centred @ centred)
    return max(slope, 0) * overlaps.mean()  # a negative slope is chance
