"""Published figures, drawn again from beamsel's own studies and set against what their papers say."""

from beamsel.reproduce.papers import Reproduction, reproduce

__all__ = ["Reproduction", "reproduce"]
