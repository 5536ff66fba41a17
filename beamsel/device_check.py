"""`beamsel.check_device`: whether a device gives the CPU's results, and how fast. Imports no torch."""

from dataclasses import astuple, dataclass
from typing import TYPE_CHECKING, Any

from beamsel.errors import require_integer
from beamsel.runs.arguments import Arguments, from_keywords
from beamsel.runs.notes import say
from beamsel.study.settings import typed_as
from beamsel.system import System, check_rf_chains

if TYPE_CHECKING:
    from pandas import DataFrame

    from beamsel.device_stages import Comparison


@dataclass(frozen=True)
class DeviceCheck:
    """What to check.

    Args:
        device: auto, cpu, cuda or cuda:N. With cpu, the torch path that a GPU would take runs on the CPU.
        samples: Channels in the batch. A GPU needs many to show its speed.
        only: Stages to run, by name or by kind: channels, method, estimator, precoder, evaluate, training.
        quiet: Print nothing.
    """

    device: Any = typed_as(str, "auto")
    samples: int = 32
    only: tuple[str, ...] = ()
    quiet: bool = False

    def __post_init__(self) -> None:
        require_integer("samples", self.samples)


GROUPS = (DeviceCheck, System)


def check_device(device: Any = None, **settings: Any) -> "DataFrame":
    """Run every stage on `device` and on the CPU, from the same input, and print results and times.

    Returns a row for each stage, with `cpu_ms` and `device_ms` a channel, the relative `difference`, its
    `limit`, and `fault`, which is empty where the device agrees. `settings` are the flags of
    `beamsel check-device`, such as `samples=256` or `only=["greedy", "precoder"]`.
    """
    given = settings if device is None else {"device": device, **settings}
    comparisons = run_check(from_keywords("check_device", GROUPS, given))

    from pandas import DataFrame

    return DataFrame(comparisons).set_index("stage")


def run_check(arguments: Arguments) -> list["Comparison"]:
    settings, system = arguments.build(DeviceCheck), arguments.build(System)
    check_rf_chains(system.rf_chains, system.antennas, system.users)

    from beamsel import device_stages  # imported late, so that flag errors do not wait for torch
    from beamsel.runs.devices import resolve_device

    device = resolve_device(settings.device)
    stages = device_stages.chosen(device_stages.all_stages(system), settings.only)
    width = max(len(stage.name) for stage in stages)
    titles = "CPU ms", "device ms", "speed-up", "difference", "limit"
    heading = (
        f"{device_stages.describe(device)}\nTimes are for a channel, in a batch of {settings.samples}.\n"
    )
    say([heading, _line("stage", width, titles, "")], settings.quiet)

    comparisons = []
    for stage in stages:
        comparisons.append(device_stages.compare(stage, device, settings.samples))
        name, cpu_ms, device_ms, difference, limit, fault = astuple(comparisons[-1])
        cells = f"{cpu_ms:.3f}", f"{device_ms:.3f}", f"{cpu_ms / device_ms:.2f}", f"{difference:.0e}"
        passed = "ok" if stage.system == system else "ok (a small system)"
        verdict = f"FAILED: {fault}" if fault else passed
        say([_line(name, width, (*cells, f"{limit:.0e}"), verdict)], settings.quiet)

    failed = ", ".join(each.stage for each in comparisons if each.fault)
    ending = (
        f"Not the CPU's results: {failed}. Run those with --device cpu." if failed else "All stages agree."
    )
    say([f"\n{ending}"], settings.quiet)
    return comparisons


def _line(name: str, width: int, cells: tuple[str, ...], verdict: str) -> str:
    return f"{name:{width}}{''.join(f'{cell:>12}' for cell in cells)}  {verdict}".rstrip()
