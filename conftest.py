"""Run each docstring's examples in an empty folder, because some of them write files."""

import pytest


@pytest.fixture(autouse=True)
def empty_folder_for_examples(request: pytest.FixtureRequest) -> None:
    """Change the working folder, if the test is a doctest."""
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
