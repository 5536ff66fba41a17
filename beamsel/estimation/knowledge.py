"""What a method may see of a batch of channels: the channels themselves, or a measurement and an estimate."""

from copy import copy
from functools import cached_property, partial
from importlib import import_module
from inspect import signature

import torch
from jaxtyping import Float64
from torch import Tensor

from beamsel.estimation.catalog import ESTIMATORS, EVEN, PROBINGS
from beamsel.estimation.measurements import Measurement, Reports
from beamsel.estimation.measuring import BeamPowers, Instants, receive
from beamsel.estimation.noise import sample_energies
from beamsel.estimation.probing.classical import Listed
from beamsel.estimation.probing.policy import Policy, Probing, probe
from beamsel.estimation.settings import CSI
from beamsel.estimation.site import Site, model_site
from beamsel.estimation.user_estimator import UserEstimator
from beamsel.plugins import Plugin
from beamsel.plugins.parameters import Form, read_request
from beamsel.problem.problem import Problem
from beamsel.streams import Split
from beamsel.tensors import Channels, chunks, clock, full_precision

_BUILT_IN = Form(("measurement",), "it must take (measurement)")


class Knowledge:
    """Channels that are given as they are: the true ones, or an estimate and the measurement behind it."""

    def __init__(self, H: Channels, measurement: Measurement | None = None) -> None:
        self.measurement = measurement
        self.outline = H  # anything with the channels' shape, type and device

    @property
    def channel(self) -> Channels:
        """What a method gets as H."""
        return self.outline


class Estimation(Knowledge):
    """A measurement with one estimator. That runs once, when a method first asks for the channel."""

    measurement: Measurement

    def __init__(
        self,
        measurement: Measurement,
        csi: CSI,
        problem: Problem,
        site: Site | None = None,
        probing_seconds: float = 0.0,
    ) -> None:
        """With no `site`, an estimator that needs one takes that of the system's channel model."""
        self.measurement = measurement
        self.probing_seconds = probing_seconds
        zero = torch.zeros((), dtype=measurement.channel_dtype, device=measurement.device)
        self.outline = zero.expand(measurement.channel_shape)
        self._csi = csi
        self._problem = problem
        self._site = site

    @property
    def channel(self) -> Channels:
        return self._outcome[0]

    @property
    def seconds(self) -> float:
        """How long the probing's choices and the estimator took."""
        return self.probing_seconds + self._outcome[1]

    @cached_property
    def _outcome(self) -> tuple[Channels, float]:
        estimator = self._csi.estimator
        if isinstance(estimator, UserEstimator):
            return estimator(self.measurement, self._problem)
        return _run_built_in(self._csi, self.measurement, self._problem, self._site)


class Observation:
    """One batch as every pipeline of a study knows it: `observation[csi]`. All see the same noise.

    A probing or an estimator runs once, however many methods share it.
    """

    def __init__(
        self,
        H: Channels,
        csi: CSI,
        problem: Problem,
        split: Split = "test",
        site: Site | None = None,
        instants: Instants | None = None,
    ) -> None:
        """The problem's seed and first sample fix the noise."""
        self._problem = problem
        self._site = site
        self._known: dict[CSI, Knowledge] = {}
        self._probings: dict[object, Probing] = {}
        if csi.is_perfect:
            self._known[csi] = Knowledge(H)
        else:
            self._received = receive(
                H, csi, problem.system, problem.seed, problem.first_sample, split, instants
            )

    def __getitem__(self, pipeline: CSI) -> Knowledge:
        if pipeline not in self._known:
            measurement, seconds = self._measured(pipeline)
            self._known[pipeline] = Estimation(measurement, pipeline, self._problem, self._site, seconds)
        return self._known[pipeline]

    def anew(self) -> "Observation":
        """The same batch, with every probing and estimator still to run, as is needed to time them."""
        fresh = copy(self)
        fresh._known = {csi: known for csi, known in self._known.items() if csi.is_perfect}
        fresh._probings = {}
        return fresh

    def _measured(self, pipeline: CSI) -> tuple[Measurement, float]:
        if not isinstance(self._received, BeamPowers):
            return self._received, 0.0
        key = pipeline.probing or EVEN
        if key not in self._probings:
            assert pipeline.rsrp_beams is not None
            site = (self._site or model_site(self._problem.system)) if pipeline.probes_by_site else None
            policy = policy_of(pipeline.probing, site)
            self._probings[key] = probe(
                self._received,
                policy,
                pipeline.rsrp_beams,
                self._problem,
                None if site is None else site.powers,
            )
        return self._probings[key]


def observe(
    H: Channels,
    csi: CSI,
    problem: Problem,
    split: Split = "test",
    site: Site | None = None,
    instants: Instants | None = None,
) -> Knowledge:
    """What the settings `csi` let a method know of H."""
    return Observation(H, csi, problem, split, site, instants)[csi]


def policy_of(probing: object, site: Site | None = None) -> Policy:
    """The policy behind the setting `probing`, once any user's code in it is loaded."""
    if isinstance(probing, Policy):
        return probing
    if isinstance(probing, tuple):
        return Listed(probing)
    module, member = PROBINGS[str(probing or EVEN)].target.split(":")
    policy = getattr(import_module(f"beamsel.estimation.probing.{module}"), member)
    return policy(site) if "site" in signature(policy).parameters else policy()


def nmse(estimate: Channels, H: Channels) -> Float64[Tensor, " sample"]:
    """The normalised squared error ‖Ĥ − H‖²/‖H‖² of each sample; 0 for a silent one."""
    ratios = []
    for part in chunks(len(H), 4 * H[0].nbytes, H.device):
        error = sample_energies(estimate[part] - H[part])
        power = sample_energies(H[part])
        ratios.append(torch.where(power > 0, error / power, 0))
    return torch.cat(ratios)


def _run_built_in(
    csi: CSI, measurement: Measurement, problem: Problem, site: Site | None
) -> tuple[Channels, float]:
    """The estimate, and the seconds that it took."""
    name = csi.estimator or "ls"
    module, member = ESTIMATORS[name].target.split(":")
    function = getattr(import_module(f"beamsel.estimation.estimators.{module}"), member)
    if ESTIMATORS[name].sparsity:
        function = partial(function, sparsity=csi.sparsity_for(measurement.system))
    if ESTIMATORS[name].uses_site:
        site = site or model_site(measurement.system)
        _ = site.powers  # its users are read before the clock starts
        function = partial(function, site=site)
    if isinstance(measurement, Reports) and not ESTIMATORS[name].uses_history:
        measurement = measurement.latest()
    request = read_request(Plugin(f"the estimator {name}", function), _BUILT_IN)
    arguments, keywords = request.arguments(problem)
    with full_precision(measurement.device):
        start = clock(measurement.device)
        estimate = function(measurement, *arguments, **keywords)
        return estimate, clock(measurement.device) - start
