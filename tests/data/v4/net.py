import torch


class Net(torch.nn.Module):
    def __init__(self, power=2):
        super().__init__()
        self.power, self.gains = power, torch.nn.Parameter(torch.rand(16))

    def forward(self, H, rf_chains):
        return self.gains * H.abs().pow(self.power).sum((1, 3))
