"""A case's channels, and what was frozen with them: fingerprints, the best known sets and proven bounds."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from beamsel.channels.sources.opening import open_source
from beamsel.channels.sources.settings import ChannelFile
from beamsel.channels.sources.shipped import NAMED, SHIPPED
from beamsel.channels.sources.table_source import TableSource
from beamsel.errors import InputError
from beamsel.estimation.knowledge import Knowledge, Observation
from beamsel.estimation.site import Site, open_site
from beamsel.methods.search.climbing import design_rate
from beamsel.streams import uniforms
from beamsel.study.settings import Evaluation
from beamsel.study.study import Study
from beamsel.suite.cases import CASES, FOLDER, SAMPLES, SNR_DB, Case
from beamsel.tensors import Channels

HOST = torch.device("cpu")
TOLERANCE = 1e-3  # relative; other processors and libraries round far less
# An estimator rounds reports and picks beams, and on another processor a near tie may go the other way.
_OTHER_ESTIMATES = 4


class Reference(NamedTuple):
    """What is frozen of each channel."""

    channel: np.ndarray  # fingerprints
    estimate: np.ndarray
    beams: np.ndarray  # the best known for the true channel
    sum_rate: np.ndarray
    upper: np.ndarray  # no set's sum-rate exceeds it


@dataclass(frozen=True)
class CaseChannels:
    """All the channels of one case."""

    name: str
    study: Study
    H: Channels
    knowledge: Knowledge  # the case's own measurement of them, and its default estimate

    @property
    def seen(self) -> Channels:
        """The channels as a plain method gets them: the true ones, or the case's estimate."""
        return self.knowledge.channel

    @property
    def users(self) -> np.ndarray | None:
        """The rows of the path table that each channel draws, [S, U]. A model never draws a user twice."""
        source = self.study.source
        return source.rows(0, len(self.H)) if isinstance(source, TableSource) else None

    def observe(self, batch: range) -> Observation:
        """Some of the channels, ready for any probing and estimator."""
        return self.study.observe(self.H[batch.start : batch.stop], batch)

    def rates(self, beams: np.ndarray) -> np.ndarray:
        """Each true channel's sum-rate."""
        return design_rate(self.H, torch.from_numpy(beams.astype(np.int64)), self.study.problem).numpy()


def build_case(name: str, samples: int = SAMPLES) -> CaseChannels:
    case = CASES[name]
    file = ChannelFile()
    if case.users:
        file = ChannelFile(str(case.users.path), normalize=case.users.normalize)
    evaluation = Evaluation(samples=samples, seed=case.seed, design_snr_db=SNR_DB, objective=case.objective)
    source = open_source(file, case.system, case.seed)
    site = _training_site(case) if case.track == "limited" else None
    study = Study(evaluation, source, [], HOST, case.csi, site=site)
    H, known = study.channels(range(samples))
    return CaseChannels(name, study, H, known[study.csi])


def _training_site(case: Case) -> Site:
    """The users that a probing or an estimator may be fitted to."""
    settings = case.training_file
    if settings:  # by its path, since a file of that name in the working folder would win over the name
        settings["channels"] = str(SHIPPED / NAMED[settings["channels"]])
    return open_site(ChannelFile(**settings), dict(case.system))


def fingerprints(H: Channels) -> np.ndarray:
    """Each channel's sum under fixed random phases, which moves about as far as the channel does."""
    turns = torch.from_numpy(uniforms(0, "test", "fingerprint", 0, 1, H[0].numel()))[0]
    return (H.flatten(1) @ torch.exp(2j * math.pi * turns).to(H.dtype)).numpy()


def reference_path(name: str) -> Path:
    return FOLDER / f"v{CASES[name].since}" / "reference" / f"{name}.npz"


def checked_reference(case: CaseChannels) -> Reference:
    """The case's reference, once this installation is known to give the channels and rates behind it."""
    with np.load(reference_path(case.name)) as stored:
        frozen = Reference(**stored)
    checks = {
        "channels": (fingerprints(case.H), frozen.channel, 0),
        "estimates": (fingerprints(case.seen), frozen.estimate, _OTHER_ESTIMATES),
        "best known rates": (case.rates(frozen.beams), frozen.sum_rate, 0),
    }
    for what, (found, expected, allowed) in checks.items():
        same = np.abs(found - expected) <= TOLERANCE * np.abs(expected).mean()
        if (~same).sum() > allowed:
            raise InputError(
                f"{(~same).sum()} of the {len(same)} {what} of the case {case.name} differ from those that "
                "the suite froze, so scores would not compare; reinstall beamsel, with the libraries "
                "of its constraints.txt"
            )
    return frozen
