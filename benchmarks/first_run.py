"""The README's command with an empty kernel cache, against a later run. Exits with status 1 above 3×."""

import argparse
import os
import tempfile
from statistics import median

from benchmarks.harness import run_python

_LIMIT = 3


def first_and_later(threads: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NUMBA_CACHE_DIR"] = folder
        command = "evaluate.py", "--methods", "greedy,mm,iabs,nn", "--quiet", "--out"
        first = run_python(*command, f"{folder}/first", threads=threads)
        later = run_python(*command, f"{folder}/later", threads=threads)
    return first.seconds, later.seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    pairs = [first_and_later(arguments.threads) for _ in range(arguments.repeats)]
    first, later = map(median, zip(*pairs, strict=True))
    print(f"The first run takes {first:.1f} s and a later one {later:.1f} s, a ratio of {first / later:.2f}.")
    if first > _LIMIT * later:
        raise SystemExit(f"that is over the limit of {_LIMIT}")


if __name__ == "__main__":
    main()
