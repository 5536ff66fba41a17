import inspect
import json
from dataclasses import asdict, replace

import pytest
import yaml

from beamsel import InputError, energy_efficiency
from beamsel.system import POWER_SETTINGS, System


@pytest.mark.parametrize(
    ("settings", "antennas", "grid"),
    [
        ({}, 256, (1, 1, 256)),
        ({"array": "4x8"}, 32, (1, 4, 8)),
        ({"array": " 4 × 8", "polarizations": 2}, 64, (2, 4, 8)),
        ({"array": "4X8", "antennas": 32}, 32, (1, 4, 8)),
        ({"antennas": 64, "polarizations": 2}, 64, (2, 1, 32)),
    ],
)
def test_grid_and_antennas_agree_and_survive_saving(settings, antennas, grid):
    system = System(**settings)
    assert (system.antennas, system.grid) == (antennas, grid)
    assert System(**yaml.safe_load(yaml.safe_dump(asdict(system)))) == system
    assert System(**json.loads(json.dumps(asdict(system)))) == system


def test_a_copy_with_another_array_counts_its_own_antennas():
    planar = replace(replace(System(), users=2), array="8x8")
    assert planar.antennas == 64
    assert replace(planar, polarizations=2).antennas == 128
    assert replace(System(**asdict(planar)), array="2x3").antennas == 6
    assert replace(planar, array=None).grid == (1, 1, 64)
    with pytest.raises(InputError, match="has 64"):
        replace(planar, antennas=128)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"array": "8x8", "antennas": 256}, "has 64"),
        ({"array": "8"}, "rows by columns"),
        ({"array": "0x8"}, "rows by columns"),
        ({"array": "99999x99999"}, "limit"),
        ({"polarizations": 3}, "1 or 2"),
        ({"polarizations": 2, "antennas": 9}, "even"),
        ({"los_gain": "one"}, "gaussian, fixed"),
        ({"array_gain": "yes"}, "true or false"),
        ({"switch_power_mw": -1}, "at least 0"),
    ],
)
def test_bad_settings(settings, words):
    with pytest.raises(InputError, match=words):
        System(**settings)


def test_the_power_settings_are_those_that_energy_efficiency_takes():
    taken = inspect.signature(energy_efficiency).parameters.keys() & asdict(System()).keys()
    assert set(POWER_SETTINGS) == taken
