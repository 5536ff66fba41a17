"""The network beside its rivals, on channels that no training run sees: the tables of docs/network.md."""

import argparse
import math
from typing import Any

import numpy as np

import beamsel
from beamsel.methods.finding import selectors
from beamsel.methods.neural.unrolled import BeamNetwork
from benchmarks.harness import ROOT, print_header, print_row

_MUNICH = {"channels": ROOT / "examples/munich_paths.npz", "split": "test"}
_SYSTEMS: dict[str, dict[str, Any]] = {
    "The paper's model": {},
    "Munich": _MUNICH,
    "Munich, array turned by 50°": _MUNICH | {"array_azimuth_deg": 50},
    "4 users, 8 chains": {"users": 4, "rf_chains": 8},
    "16 users, 32 chains": {"users": 16, "rf_chains": 32},
    "8 users, 8 chains": {"rf_chains": 8},
    "8 users, 24 chains": {"rf_chains": 24},
    "64 beams": {"antennas": 64},
    "512 beams": {"antennas": 512},
    "16 subcarriers": {"subcarriers": 16},
    "256 subcarriers": {"subcarriers": 256},
    "2.8 GHz of bandwidth": {"bandwidth_ghz": 2.8},
    "1,024 beams": {"antennas": 1024},
    "4 GHz of bandwidth, Munich": _MUNICH | {"bandwidth_ghz": 4},
    "16×16 array": {"array": "16x16"},
    "16×16 array, Munich": _MUNICH | {"array": "16x16"},
    "Two polarisations": {"polarizations": 2},
    "8×16 array, two polarisations": {"array": "8x16", "polarizations": 2},
    "Design SNR 0 dB": {"design_snr_db": 0},
    "Design SNR 40 dB": {"design_snr_db": 40},
    "Design SNR 0 dB, Munich": _MUNICH | {"design_snr_db": 0},
    "Design SNR 40 dB, Munich": _MUNICH | {"design_snr_db": 40},
}
_SHRINK = {"csi_snr_db": -15, "estimator": "shrink"}
_PILOTS = {"pilots": 16, "pilot_snr_db": 0}
_ESTIMATES: dict[str, dict[str, Any]] = {
    "`shrink` at −15 dB": _SHRINK,
    "`shrink` at −15 dB, Munich": _MUNICH | _SHRINK,
    "`somp`, 16 pilots at 0 dB": _PILOTS | {"estimator": "somp"},
    "`somp`, 16 pilots at 0 dB, Munich": _MUNICH | _PILOTS | {"estimator": "somp"},
    "`squint`, 16 pilots at 0 dB": _PILOTS | {"estimator": "squint"},
}
_SCREENING_SAMPLES, _RIVALS = 32, 3


def rates(methods: Any, samples: int, settings: dict[str, Any]) -> dict[str, np.ndarray]:
    """Each method's sum-rates on the true channels, at the design SNR."""
    snr_db = [settings.get("design_snr_db", 20)]
    results = beamsel.evaluate(methods, samples=samples, snr_db=snr_db, quiet=True, **settings)
    return {name: values[:, 0] for name, values in results.rates.items() if name != "digital"}


def share(rate: np.ndarray, reference: np.ndarray) -> str:
    """The ratio of the means in percent, with the half-width of its paired 95% interval."""
    ratio = rate.mean() / reference.mean()
    half_width = 1.96 * (rate - ratio * reference).std(ddof=1) / reference.mean() / math.sqrt(len(rate))
    return f"{100 * ratio:.1f} ± {100 * half_width:.1f}"


def systems_table(samples: int, network: str) -> None:
    """An untrained network is the hand-set rule, since all that it learns starts at zero."""
    methods = {"greedy": "greedy", "multistart": "multistart", "nn": network, "rule": BeamNetwork()}
    shares = "% of `greedy`", "% of `multistart`", "Hand-set rule, % of `multistart`"
    print_header("System", "`nn`, bit/s/Hz", *shares, "Over 5% behind `greedy`")
    for name, settings in _SYSTEMS.items():
        greedy, best, learned, rule = rates(methods, samples, settings).values()
        cells = share(learned, greedy), share(learned, best), share(rule, best)
        print_row([name, f"{learned.mean():.2f}", *cells, f"{np.mean(learned < 0.95 * greedy):.1%}"])


def estimates_table(samples: int, network: str) -> None:
    """Every classical method is tried on the first channels. The leaders and the searches run on all."""
    classical = [name for name in selectors() if name not in ("nn", "optimal", "exhaustive")]
    print_header("Estimate", "Best classical, bit/s/Hz", "`nn`, % of it", "Hand-set rule, % of it")
    for name, settings in _ESTIMATES.items():
        first = rates(classical, min(samples, _SCREENING_SAMPLES), settings)
        rivals = {*sorted(first, key=lambda method: -first[method].mean())[:_RIVALS], "swap", "multistart"}
        methods = {**{method: method for method in rivals}, "nn": network, "rule": BeamNetwork()}
        found = rates(methods, samples, settings)
        best = max(rivals, key=lambda method: found[method].mean())
        cells = share(found["nn"], found[best]), share(found["rule"], found[best])
        print_row([name, f"{found[best].mean():.2f} (`{best}`)", *cells])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=500)
    parser.add_argument("--checkpoint", default="nn")
    parser.add_argument("--only", choices=["systems", "estimates"])
    arguments = parser.parse_args()
    for name, table in (("systems", systems_table), ("estimates", estimates_table)):
        if arguments.only in (None, name):
            table(arguments.samples, arguments.checkpoint)
            print()


if __name__ == "__main__":
    main()
