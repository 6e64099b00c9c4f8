"""The three sizes of the study."""

from typing import NamedTuple

from ...base.errors import check_option


class Profile(NamedTuple):
    """The size of the network, of the training sets and of each training stage."""

    width: int
    epochs: int  # of each pre-training stage
    artificial_windows: int  # in an epoch
    noise: str
    target_windows: int  # of a subject
    target_epochs: int
    crop: int  # how many of the last stage's 128 positions a step on the target sees
    back_test_windows: int
    aided: bool = True  # whether artificial batches are made easier to learn from


PROFILES = {
    "quick": Profile(8, 2, 256, "synthetic", 4, 2, 24, 16),
    "full": Profile(8, 50, 640, "nstdb", 50, 4, 24, 128),
    "paper": Profile(64, 50, 144_000, "nstdb", 50, 50, 128, 18_000, aided=False),
}


def profile_of(name: str) -> Profile:
    """Return a profile by its name."""
    check_option("profile", name, PROFILES)
    return PROFILES[name]
