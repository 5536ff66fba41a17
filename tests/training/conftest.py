import pytest

from beamsel.report import convergence, writing
from beamsel.report.pictures import Picture
from beamsel.training import data


@pytest.fixture(autouse=True)
def curves(tmp_path, monkeypatch):
    """An empty folder, and no figures, which take most of a small run's time. Gives what would be drawn."""
    drawn = []

    def picture(*curves):
        drawn[:] = curves
        return Picture("convergence", None, b"", b"")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(data, "_PICTURED_CHANNELS", 0)
    monkeypatch.setattr(writing, "draw", lambda results: [])
    monkeypatch.setattr(convergence, "convergence_picture", picture)
    return drawn
