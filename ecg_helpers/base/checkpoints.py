"""Training state as plain arrays, so that resuming loads no pickle."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from .errors import ECGError
from .files import atomic

FORMAT_VERSION = 1


def save_checkpoint(
    path: Path, network: Any, optimiser: Any, run: dict[str, Any], **arrays: Any
) -> None:
    """Write a torch network, its optimiser if any, what defines the run, and other arrays."""
    tensors = {f"network/{name}": value for name, value in network.state_dict().items()}
    for index, state in (optimiser.state_dict()["state"] if optimiser else {}).items():
        tensors |= {f"optimiser/{index}/{name}": value for name, value in state.items()}
    arrays |= {name: tensor.cpu().numpy() for name, tensor in tensors.items()}
    with atomic(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, format_version=FORMAT_VERSION, run=json.dumps(run), **arrays)


def load_checkpoint(
    path: Path, network: Any, optimiser: Any, run: dict[str, Any]
) -> dict[str, np.ndarray]:
    """Restore any network and optimiser, if the run is the same; return all the arrays."""
    import torch

    try:
        with path.open("rb") as stream, np.lib.npyio.NpzFile(stream) as file:
            arrays = dict(file)
        saved = json.loads(str(arrays["run"])) | {"format": int(arrays["format_version"])}
    except (OSError, ValueError, KeyError, zipfile.BadZipFile) as error:
        raise ECGError(f"{path}: not a checkpoint ({error}); give another path.") from None
    wanted = json.loads(json.dumps(run)) | {"format": FORMAT_VERSION}
    if differs := [key for key in wanted if saved.get(key) != wanted[key]]:
        raise ECGError(
            f"{path}: it was saved with another {differs[0]}; give a new path, or delete it."
        )
    weights: dict[str, Any] = {}
    state: dict[int, dict[str, Any]] = {}
    for name, array in arrays.items():
        kind, *keys = name.split("/")
        if kind == "network":
            weights[keys[0]] = torch.tensor(array)
        elif kind == "optimiser":
            state.setdefault(int(keys[0]), {})[keys[1]] = torch.tensor(array)
    if network is not None:
        network.load_state_dict(weights)
    if optimiser:
        for index, own in state.items():  # fused Adam needs moments laid out as their parameter
            like = optimiser.param_groups[0]["params"][index]
            own |= {k: torch.empty_like(like).copy_(v) for k, v in own.items() if v.ndim}
        optimiser.load_state_dict(optimiser.state_dict() | {"state": state})
    return arrays
