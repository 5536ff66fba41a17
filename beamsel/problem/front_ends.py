"""Every kind of solution, by the name under which results store it."""

from beamsel.problem.lens_shifters import LensShifters
from beamsel.problem.phased_array import PhasedArray
from beamsel.problem.solution import Certificate, FullyDigital, Selection, Solution

FRONT_ENDS: dict[str, type[Solution]] = {
    "selection": Selection,
    "certificate": Certificate,
    "digital": FullyDigital,
    "lens-shifters": LensShifters,
    "phased-array": PhasedArray,
}
