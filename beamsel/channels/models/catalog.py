"""The list of channel models. Imports no torch."""

from typing import NamedTuple


class ChannelModel(NamedTuple):
    title: str
    module: str  # beside this one, with `draw_paths(system, seed, split, start, stop) -> Paths`


MODELS = {
    "paper": ChannelModel("the paper's model", "paper"),
}
