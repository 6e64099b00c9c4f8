import json

import numpy as np
import pytest

import ecg_helpers as eh
from ecg_helpers import notebook

KINDS = {"raw": bool, "profile": ("quick", "full"), "bins": list, "case": str}


def parameters(folder, **changed):
    usual = {"seed": 0, "output_dir": str(folder), "raw": False, "profile": "quick"}
    return usual | {"bins": [], "case": ""} | changed


@pytest.mark.parametrize(
    "changed",
    [{"raw": "false"}, {"profile": "ful"}, {"profil": "full"}, {"seed": 1.5}, {"bins": "a"}],
)
def test_a_wrong_parameter_is_never_taken_silently(changed, tmp_path):
    with pytest.raises(eh.ECGError, match=next(iter(changed))):
        notebook.start(parameters(tmp_path, **changed), **KINDS)


def test_values_from_the_command_line_are_understood_and_results_are_plain_json(tmp_path):
    namespace = parameters(tmp_path, bins="[0, 6,12]", case=1)
    notebook.start(namespace, **KINDS).finish(count=np.int64(3), score=np.nan)
    assert (namespace["bins"], namespace["case"]) == ([0, 6, 12], "1")
    results = json.loads((tmp_path / "results.json").read_text())
    assert (results["count"], results["score"], results["parameters"]["seed"]) == (3, None, 0)
