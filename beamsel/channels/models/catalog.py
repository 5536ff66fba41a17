"""The list of channel models, and the check of a system against it. Imports no torch."""

from typing import NamedTuple

from beamsel.errors import InputError, flag
from beamsel.system import MODEL_SETTINGS, System


class ChannelModel(NamedTuple):
    title: str
    module: str  # beside this one, with `draw_paths(draws) -> Paths`, and `check(system)` if it has limits
    settings: tuple[str, ...] = ()  # those of `MODEL_SETTINGS` that it reads
    samples_at_once: int | None = 16  # since hundreds of rays can outweigh a channel


_GEOMETRY = ("max_sin_angle", "angle_law", "prefix_length", "array_gain", "distance_m")
_PAPER = ("paths", "nlos_power_db", "los_gain", "roll_off", *_GEOMETRY)
_CLUSTERED = ("clusters", "rays", "angle_spread_deg", *_GEOMETRY)

MODELS = {
    "paper": ChannelModel("the paper's model", "paper", _PAPER, samples_at_once=None),
    "clustered": ChannelModel("the clustered model", "clustered", _CLUSTERED),
    "umi": ChannelModel("TR 38.901 UMi", "tr38901"),
    "uma": ChannelModel("TR 38.901 UMa", "tr38901"),
    **{
        f"cdl-{letter.lower()}": ChannelModel(f"TR 38.901 CDL-{letter}", "tr38901", ("delay_spread_ns",))
        for letter in "ABCDE"
    },
}


def find_model(system: System) -> ChannelModel:
    """The system's model. A setting that it does not have is refused, not ignored in silence."""
    if system.channel_model not in MODELS:
        raise InputError(f"channel_model is {system.channel_model!r}; give one of {', '.join(MODELS)}")
    model = MODELS[system.channel_model]
    for name in MODEL_SETTINGS:
        if name not in ("channel_model", *model.settings) and getattr(system, name) != getattr(System, name):
            owners = ", ".join(other for other in MODELS if name in MODELS[other].settings)
            raise InputError(
                f"{name} is no setting of {model.title}; leave {flag(name)} out, "
                f"or give a --channel-model that has it: {owners}"
            )
    return model
