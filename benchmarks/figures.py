"""The wall time that a run's figures add to a command: `python benchmarks/figures.py FOLDER`."""

import pickle
import subprocess
import sys
from pathlib import Path

from beamsel.study.stored import load_run

# A new process each time, since importing matplotlib is much of the cost. Torch stands for the study.
PROGRAM = """
import contextlib, gc, pickle, sys, time
from beamsel.report import figures, painters
run = pickle.load(sys.stdin.buffer)
gc.set_threshold(50_000)  # as the command does
start = time.perf_counter()
with painters.standing_by() if sys.argv[1] == "True" else contextlib.nullcontext():
    import torch
    loaded = time.perf_counter()
    figures.draw(run)
print(time.perf_counter() - loaded, loaded - start)
"""


def seconds(run: bytes, painters: bool) -> list[float]:
    command = [sys.executable, "-c", PROGRAM, str(painters)]
    printed = subprocess.run(command, input=run, stdout=subprocess.PIPE, check=True).stdout
    return [float(word) for word in printed.split()]


if __name__ == "__main__":
    saved = pickle.dumps(load_run(Path(sys.argv[1])))
    for name, painters in (("In the study's process", False), ("By two painters", True)):
        drawing, importing = min(seconds(saved, painters) for _ in range(3))
        print(f"{name}: {drawing:.2f} s for the figures, after {importing:.2f} s to import torch")
