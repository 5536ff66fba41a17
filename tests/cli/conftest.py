import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from beamsel.cli.main import main
from beamsel.report import writing


@dataclass
class Finished:
    status: int
    out: str
    err: str


class Commands:
    """Runs beamsel in this process, in an empty folder."""

    SIZES = {"antennas": 16, "subcarriers": 4, "users": 2}
    SMALL = "--antennas 16 --subcarriers 4 --users 2 --rf-chains 4 --samples 6 "

    def __init__(self, capsys):
        self.capsys = capsys

    def attempt(self, line):
        status = 0
        try:
            main(line.split())
        except SystemExit as stop:
            status = stop.code
        return Finished(status, *self.capsys.readouterr())

    def run(self, line):
        finished = self.attempt(line)
        assert finished.status == 0, finished.err
        return finished

    def evaluate(self, flags):
        return self.run(f"evaluate {self.SMALL} {flags}")

    def refusal(self, line):
        """The one line with which the command fails."""
        finished = self.attempt(line)
        assert finished.status != 0
        (message,) = (line for line in finished.err.splitlines() if not line.startswith("Warning"))
        return message

    @staticmethod
    def rows(path):
        with Path(path).open(encoding="utf-8") as file:
            return list(csv.DictReader(file))

    @staticmethod
    def samples(folder):
        with np.load(Path(folder, "samples.npz")) as stored:
            return dict(stored)

    def assert_same_numbers(self, first, second):
        for name in ("sum_rate.csv", "energy_efficiency.csv", "gap.csv"):
            assert Path(first, name).read_text() == Path(second, name).read_text()
        np.testing.assert_equal(self.samples(first), self.samples(second))


@pytest.fixture
def cli_with_figures(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return Commands(capsys)


@pytest.fixture
def cli(cli_with_figures, monkeypatch):
    """Figures, events and the page take most of a small run's time, so only the tests about them draw any."""
    monkeypatch.setattr(writing, "draw", lambda results: [])
    monkeypatch.setattr(writing, "write_events", lambda folder, results, pictures: None)
    monkeypatch.setattr(writing, "report_page", lambda results, pictures: "")
    return cli_with_figures
