import torch


class Net(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.gains = torch.nn.Parameter(1 + 9 * torch.rand(16))

    def forward(self, H, rf_chains):
        return self.gains * H.abs().square().sum((1, 3))
