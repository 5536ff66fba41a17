"""`beamsel generate`: write channels, and optionally methods' beams for them, to a file."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from beamsel.cli.parsing import Arguments, parse
from beamsel.errors import InputError
from beamsel.progress import progress
from beamsel.runs.config import resolved_config
from beamsel.sources.settings import ChannelFile
from beamsel.study.settings import Evaluation
from beamsel.system import System


@dataclass(frozen=True)
class Dataset:
    """What to write.

    Args:
        out: The file, ending in .npz, .mat or .h5. A .mat file has H as N,U,K,S and beams from 1.
        samples: Channels to write; by default 1000, or all that an array file holds.
        seed: With the same seed and settings, evaluate sees the same channels.
        labels: Methods whose beams are stored too, named as for `evaluate --methods`.
        design_snr_db: The SNR that methods such as swap and optimal aim at.
        checkpoint: Weights for nn; by default the pretrained ones.
        overwrite: Replace the file if it exists.
    """

    out: Path | None = field(default=None, metadata={"metavar": "FILE"})
    samples: int | None = None
    seed: int = 0
    labels: tuple[str, ...] = ()
    design_snr_db: float = 20.0
    checkpoint: Path | None = None
    overwrite: bool = False

    def __post_init__(self) -> None:
        self.as_evaluation()  # which checks the values

    def as_evaluation(self) -> Evaluation:
        """The evaluation that sees these channels and selects these labels; it needs some method."""
        return Evaluation(
            self.labels or ("greedy",),
            self.samples,
            self.seed,
            design_snr_db=self.design_snr_db,
            checkpoint=self.checkpoint,
        )


def run(argv: Sequence[str]) -> None:
    description = "Write beamspace channels, with their settings and optional labels, to a file."
    arguments = parse("generate", description, [Dataset, System, ChannelFile], argv)
    dataset = arguments.build(Dataset)
    if dataset.out is None:
        raise InputError("--out is missing; name the file to write, such as --out channels.npz")
    _write(dataset, dataset.out, arguments)


def _write(dataset: Dataset, path: Path, arguments: Arguments) -> None:
    # Imported here, so that --help and flag errors do not wait for torch.
    import torch

    from beamsel.files.dataset import label_name
    from beamsel.report.terminal import print_notes
    from beamsel.sources.opening import open_source
    from beamsel.sources.writer import write_dataset
    from beamsel.study import planning
    from beamsel.study.methods import find_method
    from beamsel.study.study import Study

    file, settings = arguments.build(ChannelFile), dataset.as_evaluation()
    source = open_source(file, arguments.given(System), dataset.seed)
    weights = planning.weights_for(settings)
    methods = [find_method(entry) for entry in settings.selectors] if dataset.labels else []
    study = Study(settings, source, methods, torch.device("cpu"))
    if methods:  # channels alone need no feasible number of RF chains
        study.check()
    print_notes(planning.source_notes(source, dataset.samples))
    if weights is not None:
        print_notes([planning.weights_note(weights, settings)])

    def label(H: torch.Tensor, first_sample: int) -> dict[str, torch.Tensor]:
        return {method.name: method.run(H, study.task(first_sample)).beams for method in methods}

    config = resolved_config(
        [replace(dataset, samples=study.samples), source.system, planning.with_absolute_path(file)],
        {"sha256": planning.input_hashes(source, weights, methods)},
        omit=("out", "overwrite"),
    )
    with progress("Writing", study.samples) as advance:
        write_dataset(path, source, study.samples, config, label, dataset.overwrite, advance)
    variables = ", ".join(["H", *map(label_name, study.names)])
    print(f"Wrote {study.samples} channels to {path}, as {variables}")
