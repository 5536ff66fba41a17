"""`beamsel evaluate`: run methods on the same channels, then write tables and figures."""

import atexit
import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from beamsel.cli.parsing import parse
from beamsel.methods.catalog import DIGITAL, METHODS
from beamsel.study.settings import GROUPS


@contextmanager
def _rare_collections() -> Iterator[None]:
    """torch, Numba and matplotlib leave many lasting objects, and rescanning them takes seconds."""
    thresholds = gc.get_threshold()
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@_rare_collections()
def run(argv: Sequence[str]) -> None:
    summaries = {name: method.summary for name, method in METHODS.items()}
    summaries[DIGITAL] = "all beams; the reference in every result"
    listing = "\n".join(f"  {name:14}{summary}" for name, summary in summaries.items())
    description = "Compare beam selection methods on the same channels."
    arguments = parse("evaluate", description, GROUPS, argv, epilog=f"methods:\n{listing}")

    # Imported late, as --help needs none of them.
    from beamsel.cli.hints import resume_hint
    from beamsel.cli.report import present
    from beamsel.study.evaluation import run_evaluation
    from beamsel.study.processes import join_group

    with resume_hint("evaluate", {}):
        results, said = run_evaluation(arguments, is_command=True)
    if join_group().leads:
        present(results, said)
