"""The layers that designs 1 and 2 start with. Users and beams meet only through pooling."""

from jaxtyping import Float
from torch import Tensor, nn

from beamsel.methods.neural.learner import Learner


class TokenNetwork(Learner):
    """Starts from a token for each pair of user and candidate beam."""

    def __init__(self, features: int, token_width: int, beam_width: int) -> None:
        super().__init__()
        self.embed = nn.Linear(features, token_width)
        self.own = nn.Linear(token_width, token_width)
        self.over_beams = nn.Linear(token_width, token_width, bias=False)
        self.over_users = nn.Linear(token_width, token_width, bias=False)
        self.widen = nn.Linear(token_width, beam_width)

    def mixed(self, tokens: Tensor) -> Float[Tensor, "sample user candidate width"]:
        tokens = self.embed(tokens).relu_()
        pooled = self.over_beams(tokens.mean(2, keepdim=True)) + self.over_users(tokens.amax(1, keepdim=True))
        return tokens + self.own(tokens).add_(pooled).relu_()

    def beam_states(self, mixed: Tensor) -> Float[Tensor, "sample candidate width"]:
        return self.widen(mixed.amax(1)).relu_()
