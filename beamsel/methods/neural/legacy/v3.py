"""The network of design 3, for its weight files: it denoises every input, and aims at zero-forcing."""

from beamsel.methods.neural.features import Features, extract_features, precoder_shares
from beamsel.methods.neural.unrolled import BeamNetwork
from beamsel.problem.problem import Problem
from beamsel.tensors import Channels


class ThirdNetwork(BeamNetwork):
    @staticmethod
    def features(H: Channels, problem: Problem) -> Features:
        return extract_features(H, problem, 0.3 * precoder_shares(H))
