"""The counter, against counts by hand."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from torch import linalg, nn

from beamsel.flops.counter import counting
from beamsel.flops.pausing import uncounted

pytestmark = pytest.mark.filterwarnings("ignore:.*torch.jit:DeprecationWarning")

GENERATOR = torch.Generator().manual_seed(0)
x = torch.randn(3, 6, 8, generator=GENERATOR)  # 144 entries
A = torch.randn(2, 4, 4, dtype=torch.complex64, generator=GENERATOR)  # 32 entries
B = torch.randn(2, 4, 3, dtype=torch.complex64, generator=GENERATOR)
P = A @ A.mH + torch.eye(4)
ROWS = torch.tensor([[0, 1, 2], [5, 5, 3]])
MATRICES = 2 * 4  # two of them, and complex

BY_HAND = {
    "a real product": (lambda: x @ x.mT, 2 * 3 * 6 * 8 * 6),
    "a complex product": (lambda: A @ B, 8 * 2 * 4 * 4 * 3),
    "an einsum": (lambda: torch.einsum("sij,sik->sjk", A.conj(), B), 8 * 2 * 4 * 4 * 3),
    "a real chain": (lambda: (2 * x + 1).exp().log1p(), 4 * 144),
    "a chain in place": (lambda: x.clone().mul_(2).add_(x, alpha=3).abs_(), 3 * 144),
    "a complex chain": (lambda: A * A + A, (6 + 2) * 32),
    "real with complex": (lambda: A * A.real + 1, (2 + 1) * 32),
    "quotients": (lambda: A / A / 3, (11 + 2) * 32),
    "a broadcast": (lambda: x[:, :1] * x[:1], 144),
    "an energy": (lambda: A.abs().square().sum(), (4 + 1 + 1) * 32),
    "a complex mean": (lambda: A.mean(0), 2 * 32 + 2 * 16),
    "a running sum": (lambda: x.cumsum(1), 144),
    "a norm": (lambda: linalg.vector_norm(A, dim=2), 4 * 32 + 8),
    "a softmax": (lambda: x.softmax(2), 4 * 144),
    "scattered sums": (lambda: x.index_add(0, torch.tensor([0, 0]), x[:2]), 96),
    "indexed sums": (lambda: x.index_put((torch.tensor([0, 0]),), x[0], accumulate=True), 96),
    "weighted rows": (
        lambda: nn.functional.embedding_bag(ROWS, x[0], per_sample_weights=x[1, :2, :3], mode="sum"),
        2 * 6 * 8,
    ),
    "an FFT": (lambda: torch.fft.fft(A), 8 * 5 * 4 * 2),
    "a real FFT": (lambda: torch.fft.rfft(x), 18 * 2.5 * 8 * 3),
    "an inverse": (lambda: linalg.inv(A), MATRICES * 2 * 4**3),
    "a solve": (lambda: linalg.solve(A, B), MATRICES * (2 * 4**3 / 3 + 2 * 4**2 * 3)),
    "a triangular solve": (lambda: linalg.solve_triangular(A, B, upper=True), MATRICES * 4**2 * 3),
    "Cholesky": (lambda: linalg.cholesky(P), MATRICES * 4**3 / 3),
    "a determinant": (lambda: linalg.slogdet(A), MATRICES * 2 * 4**3 / 3),
    "QR": (lambda: linalg.qr(B, "r"), MATRICES * (2 * 4 * 3**2 - 2 * 3**3 / 3)),
    "eigenvectors": (lambda: linalg.eigh(P), MATRICES * 9 * 4**3),
    "eigenvalues": (lambda: linalg.eigvalsh(P), MATRICES * 4 * 4**3 / 3),
    "singular vectors": (lambda: linalg.svd(B), MATRICES * (14 * 4 * 3**2 + 8 * 3**3)),
    "singular values": (lambda: linalg.svdvals(B), MATRICES * (4 * 4 * 3**2 - 4 * 3**3 / 3)),
    "comparing and moving": (lambda: torch.cat([x, -x]).relu().sort().values.amax(1).flip(0), 0),
    "integers": (lambda: ((x > 0).sum(1) * 2 + 1).numpy(), 0),
}


class Recurrent(nn.Module):
    def __init__(self):
        super().__init__()
        self.layer = nn.LSTM(8, 4, batch_first=True)

    def forward(self, values):
        return self.layer(values)[0]


ATTENTION = 4 * (2 * 8 * 8 + 8) + 6 * (4 * 8 + 2 * 5)  # for a token: four projections, and 6 keys in 2 heads
NETWORKS = {
    "perceptron": (
        lambda: nn.Sequential(nn.Linear(8, 5), nn.Tanh(), nn.Linear(5, 2, bias=False)),
        18 * (2 * 8 * 5 + 5 + 5 + 2 * 5 * 2),
    ),
    "convolution": (
        lambda: nn.Sequential(nn.Conv1d(6, 4, 3, groups=2), nn.BatchNorm1d(4), nn.ReLU(), nn.AvgPool1d(2)),
        3 * 4 * 6 * (2 * 3 * 3 + 1 + 4) + 3 * 4 * 3 * 3,
    ),
    "recurrent": (Recurrent, 18 * (2 * 16 * (8 + 4) + 21 * 4)),
    "transformer": (
        lambda: nn.TransformerEncoderLayer(8, 2, 16, batch_first=True),
        18 * (ATTENTION + 4 * 8 * 16 + 16 + 8 + 2 * 8 * (7 + 1)),
    ),
}


def counted(function, *arguments):
    with counting() as count:
        function(*arguments)
    assert not count.without_rule
    return count.flop


@pytest.mark.parametrize("mode", [torch.enable_grad, torch.inference_mode])
@pytest.mark.parametrize("name", BY_HAND)
@pytest.mark.slow
def test_operators(name, mode):
    function, expected = BY_HAND[name]
    with mode():
        assert counted(function) == pytest.approx(expected)


@pytest.mark.parametrize("mode", [torch.enable_grad, torch.no_grad, torch.inference_mode])
@pytest.mark.parametrize("name", NETWORKS)
def test_networks(name, mode):
    build, expected = NETWORKS[name]
    network = build().eval()
    with mode():
        assert counted(network, x) == expected
    assert torch.backends.mkldnn.enabled


@pytest.mark.slow
@pytest.mark.parametrize("wrap", [torch.jit.script, lambda net: torch.compile(net, backend="aot_eager")])
@pytest.mark.parametrize("name", ["perceptron", "transformer"])
def test_compiled_networks_count_as_eager_ones(name, wrap):
    build, expected = NETWORKS[name]
    network = wrap(build().eval())
    with torch.no_grad():
        for _ in range(3):
            network(x)
        assert counted(network, x) == expected


def test_a_script_that_is_fused_is_blank():
    """The CPU is made to fuse as a GPU does."""
    script = torch.jit.CompilationUnit("def chain(x):\n    return (x * 2 + 1).sin()\n").chain
    fuses = torch._C._jit_can_fuse_on_cpu()
    needs_llvm = torch._C._jit_get_te_must_use_llvm_cpu()
    try:
        torch._C._jit_override_can_fuse_on_cpu(True)
        torch._C._jit_set_te_must_use_llvm_cpu(False)
        for _ in range(3):
            script(x)
    finally:
        torch._C._jit_override_can_fuse_on_cpu(fuses)
        torch._C._jit_set_te_must_use_llvm_cpu(needs_llvm)
    assert math.isnan(counted(script, x))
    assert counted(torch.exp, x) == 144


def test_a_backward_pass_counts():
    weights = torch.ones(8, 5, requires_grad=True)
    product = 2 * 6 * 8 * 5
    assert counted(lambda: (x[0] @ weights).sum().backward()) == product + 6 * 5 + product


def in_a_thread(values):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(lambda: values.exp()).result()


@pytest.mark.parametrize(
    "leave", [torch.Tensor.numpy, torch.Tensor.tolist, np.from_dlpack, np.asarray, in_a_thread]
)
def test_work_that_cannot_be_seen_is_blank(leave):
    assert math.isnan(counted(lambda: leave(x * 2)))


def test_a_few_numbers_may_steer_python():
    assert counted(lambda: (x.sum().item(), x[0, 0].tolist())) == 144


def test_checks_are_not_counted():
    with counting() as count, uncounted():
        (x * 2).numpy()
    assert count.flop == 0


def test_an_operator_without_a_rule_is_named():
    with counting() as count:
        linalg.matrix_exp(A * 2)
    assert count.without_rule == {"aten.linalg_matrix_exp"}
    assert count.flop == 2 * 32
