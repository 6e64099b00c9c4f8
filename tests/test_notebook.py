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


@pytest.mark.parametrize(
    "given", ["sex, birth weight", "[sex,birth weight]", ["sex", "birth weight"]]
)
def test_names_come_as_text_or_as_a_list(given, tmp_path):
    namespace = parameters(tmp_path, covariates=given)
    notebook.start(namespace, covariates=list[str], **KINDS)
    assert namespace["covariates"] == ["sex", "birth weight"]


def test_a_cohort_goes_on_past_a_bad_file_and_says_so(signal, tmp_path):
    np.savetxt(tmp_path / "a.txt", signal)
    (tmp_path / "m.csv").write_text("file,subject\na.txt,007\ngone.txt,008\na.txt,\n")
    with pytest.warns(eh.ECGWarning, match="left out: gone.txt"):
        found = list(notebook.open_cohort(manifest=tmp_path / "m.csv", fs_hz=500, unit="uV"))
    assert [row["subject"] for row, _ in found] == ["007", "a.txt"]
