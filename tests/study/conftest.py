import pytest

from beamsel.report import writing


@pytest.fixture(autouse=True)
def empty_folder_and_no_figures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(writing, "draw", lambda results: [])
