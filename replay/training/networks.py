"""The engine's networks in torch, and the loop that fits them."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import torch
from torch import nn

from qtvlive.engine.models.contract import LayerWeights

LEARNING_RATE, WEIGHT_DECAY, LONGEST_GRADIENT = 0.008, 0.05, 2.0
LEAST_SPREAD = 0.05
HALF_IS_QUICKER = bool(torch.cpu.get_capabilities().get("avx512_bf16"))


class Dense(nn.Module):
    """It standardises its inputs by those `examples`, which is folded into the weights afterwards."""

    def __init__(self, examples: torch.Tensor, units: Sequence[int], outputs: int) -> None:
        super().__init__()
        self.centre, self.spread = examples.mean(0), examples.std(0) + LEAST_SPREAD
        self.body = nn.ModuleList(nn.Linear(*sizes) for sizes in pairwise([len(self.centre), *units, outputs]))

    def forward(self, inputs: torch.Tensor, blur: float = 0.0) -> torch.Tensor:
        """`blur` is the SD of noise that is added to the standardised inputs."""
        values = (inputs - self.centre) / self.spread
        values = self.body[0](values + blur * torch.randn_like(values) if blur else values)
        for layer in self.body[1:]:
            values = layer(values.relu())
        return values

    def layers(self) -> list[LayerWeights]:
        first, *rest = (LayerWeights(each.weight.detach().T.numpy(), each.bias.detach().numpy()) for each in self.body)
        varies = self.spread > 1.01 * LEAST_SPREAD  # a constant teaches nothing
        weights = first.weights * (varies / self.spread).numpy()[:, None]
        return [LayerWeights(weights, first.biases - self.centre.numpy() @ weights), *rest]


class Convolutions(nn.Module):
    """Takes and gives shape (batch, steps, channels). Batch normalisation is folded into the weights afterwards."""

    def __init__(self, inputs: int, channels: int, dilations: Sequence[int], outputs: int) -> None:
        super().__init__()
        sizes = [(inputs, 1), *((channels, dilation) for dilation in dilations)]
        self.body = nn.ModuleList(nn.Conv2d(size, channels, (1, 3), 1, (0, d), (1, d), bias=False) for size, d in sizes)
        self.norms = nn.ModuleList(nn.BatchNorm2d(channels) for _ in sizes)
        self.head = nn.Linear(channels, outputs)
        for norm in self.norms[1:]:
            nn.init.constant_(norm.weight, 0.4)
        self.to(memory_format=torch.channels_last)

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        with torch.autocast("cpu", torch.bfloat16, enabled=HALF_IS_QUICKER):
            values = self.norms[0](self.body[0](inputs.transpose(1, 2)[:, :, None]))
            for convolution, norm in zip(self.body[1:], self.norms[1:], strict=True):
                values = values + norm(convolution(values.relu()))
        return self.head(values.float().relu()[:, :, 0].transpose(1, 2))

    @torch.no_grad()
    def layers(self) -> list[LayerWeights]:
        layers = []
        for number, (convolution, norm) in enumerate(zip(self.body, self.norms, strict=True)):
            scale = norm.weight / (norm.running_var + norm.eps).sqrt()
            weights, biases = (
                convolution.weight[:, :, 0].permute(2, 1, 0) * scale,
                norm.bias - scale * norm.running_mean,
            )
            layers.append(
                LayerWeights(weights.flatten(0, 1).numpy(), biases.numpy(), 3, convolution.dilation[1], number > 0)
            )
        return [*layers, LayerWeights(self.head.weight.detach().T.numpy(), self.head.bias.detach().numpy())]


def optimise(network: nn.Module, loss_at: Callable[[int], torch.Tensor], steps: int) -> None:
    torch.set_num_threads(1)  # folds are fitted side by side
    torch.set_flush_denormal(True)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=WEIGHT_DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, LEARNING_RATE, total_steps=steps, pct_start=0.1)
    for step in range(steps):
        optimiser.zero_grad()
        loss_at(step).backward()
        nn.utils.clip_grad_norm_(network.parameters(), LONGEST_GRADIENT)
        optimiser.step()
        schedule.step()
    torch.set_flush_denormal(False)
    network.eval()
