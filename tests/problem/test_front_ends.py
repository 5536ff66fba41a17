"""Solutions with phase shifters: their channels against explicit precoders, their power and their checks."""

import json
from dataclasses import dataclass, fields, replace

import numpy as np
import pytest
import torch
from scipy.io import loadmat
from scipy.linalg import orth

import beamsel
from beamsel import InputError, LensShifters, PhasedArray
from beamsel.problem.front_ends import FRONT_ENDS
from beamsel.problem.phased_array import line_of_antenna
from beamsel.problem.solution import FullyDigital, Hardware
from tests import reference

BAND = {"carrier_ghz": 20, "bandwidth_ghz": 4}
RANDOM = np.random.default_rng(0)
PHASES, DELAYS = RANDOM.uniform(0, 7, (2, 12, 4)), RANDOM.uniform(0, 0.3, (2, 3, 4))
NETWORK = LensShifters(
    np.array([[0, 5, 2, 9, 7, 3]] * 2), np.array([[0, 0, 1, 2, 2, -1]] * 2), PHASES[:, :6, 0], 12, 4
)


@pytest.fixture(scope="module")
def H():
    return beamsel.generate(2, antennas=12, subcarriers=5, users=2, paths=6, **BAND).to(torch.complex128)


def explicit_rate(H, A):
    """Zero-forcing through A at 20 dB, scaled so that A·F radiates ξ. Both are [subcarrier, antenna, ·]."""
    rates = []
    for channel, analog in zip(H, A, strict=True):
        basis = orth(analog, 1e-9)
        precoder = basis @ np.linalg.pinv(channel.conj().T @ basis)
        gains = abs(channel.conj().T @ precoder * 10 / np.linalg.norm(precoder)) ** 2
        rates.append(np.log2(1 + gains.diagonal() / (gains.sum(1) - gains.diagonal() + 1)).sum())
    return np.mean(rates)


def test_lens_shifters_agree_with_an_explicit_precoder(H):
    A = np.zeros((2, 1, 12, 4), complex)
    A[:, 0, [0, 5, 2, 9, 7], [0, 0, 1, 2, 2]] = np.exp(1j * PHASES[:, :5, 0])
    expected = [explicit_rate(*pair) for pair in zip(H.numpy(), A.repeat(5, 1), strict=True)]
    np.testing.assert_allclose(beamsel.sum_rate(H, NETWORK, 20)[:, 0], expected, rtol=1e-9)
    np.testing.assert_allclose(NETWORK.checked(H, None, "").analog, A / np.sqrt([2, 1, 2, 1]), atol=1e-6)


@pytest.mark.parametrize("delays", [None, DELAYS], ids=["shifters", "lines"])
@pytest.mark.parametrize("repeated", [False, True], ids=["full rank", "a repeated chain"])
def test_a_phased_array_agrees_with_an_explicit_precoder(H, delays, repeated):
    chains = [0, 1, 2, 2 if repeated else 3]
    phases, delays = PHASES[..., chains], None if delays is None else delays[..., chains]
    ghz = 20 + 0.8 * np.arange(-2, 3)[:, None, None]
    turns = 0 * ghz if delays is None else ghz * delays.repeat(4, 1)[:, None]
    A = reference.lens(12) @ np.exp(1j * (phases[:, None] - 2 * np.pi * turns)) / np.sqrt(12)
    solution = PhasedArray(phases, delays, **BAND)
    expected = [explicit_rate(*pair) for pair in zip(H.numpy(), A, strict=True)]
    np.testing.assert_allclose(beamsel.sum_rate(H, solution, 20)[:, 0], expected, rtol=1e-9)
    np.testing.assert_allclose(solution.checked(H, None, "").analog.expand(A.shape), A, atol=1e-6)


def test_delay_lines_give_the_rate_of_wang_mu_and_liu(root):
    peer = loadmat(root / "tests/data/peers/wang2024_ttd.mat")
    H, A = (peer[name].transpose(2, 0, 1)[None] for name in "HA")
    phases = np.angle(A[:, 0]) + 2 * np.pi * peer["f"][0, 0] * peer["t"].repeat(16, 0)
    H, solution = reference.lens(256) @ H, PhasedArray(phases, peer["t"][None] * 1e9)
    assert beamsel.sum_rate(H, solution, 20).item() == pytest.approx(peer["rate_zf"].item(), rel=1e-10)


@pytest.mark.parametrize("spread", [0, 1e-9, 1e-7, 1e-6, 1e-3, 1])
def test_nearly_equal_chains_gain_no_power(H, spread):
    solution = PhasedArray(PHASES[..., :1] + spread * PHASES).checked(H, None, "")
    effective = solution.effective_channel(H)
    assert torch.linalg.eigvalsh(H.mH @ H - effective.mH @ effective).min() > -1e-12
    whole = torch.eye(12, dtype=H.dtype).expand(2, 1, -1, -1)
    assert torch.linalg.matrix_norm(solution.effective_channel(whole), 2).max() <= 1 + 1e-9


def test_antenna_channels_undo_a_planar_lens(H):
    lens = np.kron(np.eye(2), np.kron(reference.lens(2), reference.lens(3)))
    np.testing.assert_allclose(lens @ PhasedArray.antenna_channels(H, "2x3", 2).numpy(), H, atol=1e-12)


def test_lines_feed_tiles_of_both_polarizations_or_else_runs():
    tiles = [[0, 0, 1, 1], [0, 0, 1, 1], [2, 2, 3, 3], [2, 2, 3, 3]]
    assert line_of_antenna((2, 4, 4), 4, "cpu").view(2, 4, 4).tolist() == [tiles, tiles]
    assert line_of_antenna((1, 2, 3), 5, "cpu").tolist() == [0, 0, 1, 2, 3, 4]


def test_the_rate_is_differentiable_in_phases_and_delays(H):
    leaves = [torch.tensor(values[:1], requires_grad=True) for values in (PHASES, DELAYS)]
    assert torch.autograd.gradcheck(
        lambda *given: beamsel.sum_rate(H[:1], PhasedArray(*given), 20), leaves, fast_mode=True
    )


@pytest.mark.parametrize(
    ("solution", "parts_mw"),
    [(NETWORK, 6 * (20 + 5)), (PhasedArray(PHASES), 48 * 20), (PhasedArray(PHASES, DELAYS), 48 * 20 + 1200)],
)
def test_every_part_draws_power_even_when_idle(H, solution, parts_mw):
    rate = beamsel.sum_rate(H, solution, 105)
    efficiency = beamsel.energy_efficiency(H, solution, 30, switch_power_mw=5)
    torch.testing.assert_close(efficiency, rate * 1e3 / (1000 + 4 * 34.4 + parts_mw))
    free = beamsel.energy_efficiency(H, solution, 30, shifter_power_mw=0, delay_power_mw=0)
    torch.testing.assert_close(free, rate * 1e3 / (1000 + 4 * 34.4))


def test_the_system_sets_the_band_whatever_a_method_claims(H):
    claimed = PhasedArray(PHASES, DELAYS, 99, 1, 0, "3x4")
    solution = beamsel.solve(H, lambda H, rf_chains: claimed, 4, **BAND)
    assert torch.equal(solution.analog, PhasedArray(PHASES, DELAYS, **BAND).checked(H, None, "").analog)
    assert solution.hardware == Hardware(4, shifters=48, delay_lines=12)


@pytest.mark.parametrize("given", [NETWORK, PhasedArray(PHASES), PhasedArray(PHASES, DELAYS, **BAND)])
def test_a_solution_is_rebuilt_from_its_tensors_and_json(H, given):
    solution = given.checked(H, None, "")
    tensors = solution.tensors()
    plain = {each.name: getattr(solution, each.name) for each in fields(solution) if each.name not in tensors}
    (kind,) = [kind for kind in FRONT_ENDS.values() if kind is type(solution)]
    rebuilt = kind(**tensors, **json.loads(json.dumps(plain)))
    assert torch.equal(kind.cat([rebuilt[:1], rebuilt[1:]]).analog, solution.analog)


@dataclass(frozen=True)
class Amplified(PhasedArray):
    def effective_channel(self, H):
        return 2 * H


@pytest.mark.parametrize(
    ("solution", "words"),
    [
        (PhasedArray(PHASES[..., :3]), "has 3 RF chains; give exactly rf_chains = 4"),
        (PhasedArray(PHASES[:, :8]), r"give \[sample = 2, antenna = 12, rf_chain\]"),
        (PhasedArray(np.exp(1j * PHASES)), "are complex"),
        (PhasedArray(PHASES * np.nan), "NaN"),
        (PhasedArray(PHASES, -DELAYS), "negative delay"),
        (PhasedArray(PHASES, DELAYS[:, :0]), r"give \[sample = 2, line, rf_chain = 4\]"),
        (PhasedArray(PHASES, DELAYS.repeat(5, 1)), "15 lines a chain; give at most 12"),
        (replace(NETWORK, beams=NETWORK.beams % 5), "a repeated beam"),
        (replace(NETWORK, chains=NETWORK.chains + 2), "chains from 0 to 3"),
        (replace(NETWORK, chains=NETWORK.chains / 2), "chains from 0 to 3"),
        (replace(NETWORK, rf_chains=5), "has 5 RF chains"),
        (FullyDigital(4), "has 12 RF chains"),
        (Amplified(PHASES), "cannot check"),
    ],
)
def test_a_method_cannot_claim_hardware_that_it_lacks(H, solution, words):
    with pytest.raises(InputError, match=words):
        beamsel.solve(H, lambda H, rf_chains: solution, 4)


def test_a_method_keeps_its_hardware_from_batch_to_batch(H, monkeypatch):
    monkeypatch.setattr("beamsel.methods.solving._BATCH_BYTES", 1)
    solutions = iter([PhasedArray(PHASES[:1]), PhasedArray(PHASES[:1], DELAYS[:1])])
    with pytest.raises(InputError, match="the same parts for all samples"):
        beamsel.solve(H, lambda H, rf_chains: next(solutions), 4)


def test_what_is_about_selections_refuses_other_solutions(H):
    for method in ("hybrid", "shifters(count=8)", lambda H, rf_chains: NETWORK):
        with pytest.raises(InputError, match="select needs a selection"):
            beamsel.select(H, method, 4)
    with pytest.raises(InputError, match="Proposition 2 needs a selection"):
        beamsel.gap_bound(H, NETWORK)
