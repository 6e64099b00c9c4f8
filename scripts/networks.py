"""The networks of `ecg_helpers.beats.networks`, written in torch so that they can be trained."""

import numpy as np
import torch
from torch import nn

from ecg_helpers.beats import networks


class Network(nn.Module):
    """It has batch norms, which `layers` folds away."""

    def __init__(self, inputs, outputs, dilations, width, taps, stem_taps=1, stride=1):
        super().__init__()
        shapes = [(inputs, stem_taps, stride, 1)] + [(width, taps, 1, d) for d in dilations]
        self.blocks = nn.ModuleList(
            nn.Sequential(
                nn.Conv2d(n, width, (1, size), (1, step), (0, size // 2 * d), (1, d), bias=False),
                nn.BatchNorm2d(width),
                nn.ReLU(),
            )
            for n, size, step, d in shapes
        )
        self.head = nn.Conv2d(width, outputs, 1)

    def forward(self, x):
        x = self.blocks[0](x[:, None].permute(0, 3, 1, 2))  # channels last is faster
        for block in self.blocks[1:]:
            x = x + block(x)
        return self.head(x)[:, :, 0]

    def layers(self):
        self.eval()
        folded = [nn.utils.fuse_conv_bn_eval(block[0], block[1]) for block in self.blocks]
        rows = (
            (c.weight[:, :, 0].transpose(1, 2).flatten(1), c.bias) for c in [*folded, self.head]
        )
        return [torch.column_stack(row).detach().numpy() for row in rows]

    def stored(self):
        return [layer.astype(np.float16) for layer in self.layers()]


def save(name, layers):
    """Ship a network, in place of the one of that name."""
    arrays = {f"layer_{i}": layer for i, layer in enumerate(layers)}
    path = networks.WEIGHTS / f"{name}.npz"
    np.savez_compressed(path, format_version=networks.FORMAT_VERSION, **arrays)
    networks.load.cache_clear()
