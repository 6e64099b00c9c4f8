import ast
import importlib
import inspect
import io
import re
import shlex
import subprocess
import sys
import tomllib
from functools import partial
from importlib import metadata
from types import ModuleType

import nbformat
import numpy as np
import pandas as pd
import pytest
import wfdb
import yaml
from helpers import run, write_edf, write_leads
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

import ecg_helpers as eh
from benchmarks.datasets import DERIVED, ROOT
from ecg_helpers.base.tables import to_csv
from scripts import derive, run_notebooks

PAGES = [ROOT / "README.md", ROOT / "data" / "README.md", *sorted(ROOT.glob("docs/*.md"))]
WITH_EXAMPLES = ("api", "your-data", "formats", "conditions", "report", "twelve-leads")
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def text_of(path):
    return (ROOT / path).read_text(encoding="utf-8")


def test_the_environment_and_the_pins_agree_with_pyproject():
    project = tomllib.loads(text_of("pyproject.toml"))["project"]
    python, _, pip = yaml.safe_load(text_of("environment.yml"))["dependencies"]
    assert python == project["requires-python"].replace(">=", "python=")
    assert pip == {"pip": ["-c constraints.txt", "-e .[dev]"]}
    found = re.findall(r"(?m)^([\w.-]+)==([\w.]+)", text_of("constraints.txt"))
    extras = project["optional-dependencies"]
    for wanted in map(
        Requirement, project["dependencies"] + [r for e in extras.values() for r in e]
    ):
        if wanted.name == "ecg-helpers":
            assert wanted.extras <= set(extras)
        else:
            pins = [v for n, v in found if canonicalize_name(n) == canonicalize_name(wanted.name)]
            assert pins and all(pin in wanted.specifier for pin in pins)
    assert yaml.safe_load(text_of("CITATION.cff"))["version"] == eh.__version__


def test_no_pinned_package_needs_a_later_python_than_the_project():
    for name, pin in re.findall(r"(?m)^([\w.-]+)==([\w.]+)", text_of("constraints.txt")):
        for own in metadata.distributions(name=name):
            needs = SpecifierSet(own.metadata.get("Requires-Python", ""))
            assert own.version != pin or "3.11.0" in needs, name


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [("import ecg_helpers.commands", "torch mne matplotlib"), ("import ecg_helpers.cli", "numpy")],
)
def test_importing_is_light(code, unwanted):
    code += "; import sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not set(unwanted.split()) & set(loaded)


def test_a_leading_underscore_marks_a_name_that_only_its_own_file_uses():
    for path in (ROOT / "ecg_helpers").rglob("*.py"):
        parts = path.relative_to(ROOT).parts
        assert not [part for part in parts if re.match(r"_[a-z]", part)]
        imports = [n for n in ast.walk(ast.parse(text_of(path))) if isinstance(n, ast.ImportFrom)]
        names = [alias.name for statement in imports for alias in statement.names]
        assert not [name for name in names if re.match(r"_[a-zA-Z]", name)], path


def test_a_missing_extra_says_how_to_install_it(monkeypatch, clean):
    monkeypatch.setitem(sys.modules, "heartpy", None)
    with pytest.raises(eh.ECGError, match=r"pip install .*\[heartpy\]"):
        eh.fit(clean[0], detector="heartpy")


def test_the_api_page_lists_exactly_the_public_names():
    listed = {}
    for module, names in re.findall(
        r"(?m)^\| `(ecg[\w.]+)` \|.*\| (.*) \|$", text_of("docs/api.md")
    ):
        listed.setdefault(importlib.import_module(module), set()).update(re.findall(r"\w+", names))
    assert len(listed) > 10
    for module, names in listed.items():
        assert names == {
            n for n in module.__all__ if not isinstance(getattr(module, n), ModuleType)
        }
        for function in filter(inspect.isfunction, (getattr(module, name) for name in names)):
            assert all(name in function.__doc__ for name in inspect.signature(function).parameters)


def run_examples(text):
    """Run the Python and the ecg-helpers commands in Markdown, and return Python's variables."""
    variables = {}
    for kind, code in re.findall(r"(?s)```(python|sh)\n(.*?)```", text):
        if kind == "python":
            namespace = {}  # each block must stand alone
            exec(code, namespace)
            variables |= namespace
        for line in re.findall(r"(?m)^ecg-helpers (.*)", code.replace("\\\n", " ")):
            assert run(*shlex.split(line, comments=True)) == 0
    return variables


def test_the_recipes_find_what_was_simulated(drawn, twelve, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ecgs").mkdir()
    for name in ("a", "b"):
        write_leads(f"ecgs/{name}.edf", {lead: each.signal_uv for lead, each in twelve.items()})
    signal_uv = drawn(count=400, hr_bpm=75).signal_uv
    write_leads("holter.edf", {"ECG 1": signal_uv, "ECG 2": signal_uv / 2})
    np.savetxt("rr.txt", 800 + 20 * np.sin(np.arange(240)))

    found = run_examples(text_of("docs/recipes.md"))

    fall = found["rsa"]["baseline"] - found["rsa"]["play"]
    assert len(fall) == 6 and fall.mean() == pytest.approx(0.5, abs=0.15)
    assert list(found["ecgs"]["status"]) == ["ok", "ok"]
    assert found["usable"]["rr_before_s"].median() == pytest.approx(0.8, abs=0.002)
    assert list(pd.read_csv("out/day/hrv.csv")["status"]) == ["ok"]
    assert list(found["minutes"]["mean_nn_ms"]) == pytest.approx([800] * 3, abs=1)


@pytest.mark.parametrize("page", ["README.md", *(f"docs/{name}.md" for name in WITH_EXAMPLES)])
def test_the_examples_run(page, clean, twelve, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    signals_mv = np.transpose([lead.signal_uv / 1000 for lead in twelve.values()])
    wfdb.wrsamp("ecg", 500, 12 * ["mV"], list(twelve), signals_mv, fmt=12 * ["16"])
    for name in ("visit.edf", "recordings/a.edf"):
        write_edf(tmp_path / name, clean[0].signal_uv, 500)
    np.savetxt("signal.txt", clean[0].signal_uv / 1000)
    np.savetxt("rr.txt", 1000 * np.diff(clean[1]))
    np.savetxt("peaks.txt", clean[1])
    (tmp_path / "manifest.csv").write_text("file\nvisit.edf\n")
    (tmp_path / "edits").mkdir()
    (tmp_path / "edits" / "mine.csv").write_text("time_s,action,end_s\n31.2,exclude,38\n")
    (events,) = re.findall(r"(?s)```text\n(file,onset.*?)```", text_of("docs/conditions.md"))
    (tmp_path / "events.csv").write_text(events)
    run_examples(text_of(page))
    written = {"docs/conditions.md": "response_means.csv", "docs/twelve-leads.md": "leads.csv"}
    assert (tmp_path / "out" / written.get(page, "visit/report.html")).is_file()


def anchors_of(page):
    """Return the anchors that GitHub gives to a page's headings."""
    headings = re.findall(r"(?m)^#+ (.*)", text_of(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES + NOTEBOOKS, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", text_of(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor and target.suffix == ".md":
            assert anchor in anchors_of(target), f"{file}#{anchor}"


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_notebooks_are_committed_small_clean_and_in_order(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert path.stat().st_size < 1.5e6 and cells[0].metadata.tags == ["parameters"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert not [out for cell in cells for out in cell.outputs if out.get("name") == "stderr"]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_each_exercise_has_an_answer_that_can_be_run(path):
    cells = nbformat.read(path, 4).cells
    asked = re.findall(r"(?m)^\*\*\d\.\*\*", cells[-1].source)
    assert len(asked) == len([code for code in run_notebooks.answers(cells) if code]) == 2


def assert_nearly_the_same(kept, rebuilt):
    """Allow for another processor's rounding, which moves a few fits by a little."""
    pd.testing.assert_frame_equal(kept.isna(), rebuilt.isna())
    is_close = np.isclose(kept, rebuilt, rtol=0.01, atol=1e-4, equal_nan=True)
    assert is_close.mean(axis=0).min() > 0.9
    change_in_sds = (kept - rebuilt).abs().mask(is_close, 0) / kept.std()
    assert change_in_sds.max().max() < 1
    assert change_in_sds.mean().max() < 0.01


@pytest.mark.parametrize("build", derive.TABLES, ids=lambda build: build.__name__)
def test_a_derived_table_matches_a_rebuild(build, data):
    kept = pd.read_csv(DERIVED / f"{build.__name__}.csv")
    if build is derive.prior_qtdb:  # two of its six priors, for speed
        kept = kept[kept["sd_scale"].isin([2, 1])].reset_index(drop=True)
        build = partial(build, scales=(2, 1))
    rebuilt = pd.read_csv(io.StringIO(to_csv(build())))
    numbers = list(kept.select_dtypes("number"))
    pd.testing.assert_frame_equal(kept.drop(columns=numbers), rebuilt.drop(columns=numbers))
    assert_nearly_the_same(kept[numbers], rebuilt[numbers])


@pytest.mark.parametrize("wrong_value", [60.0, np.nan, np.inf])
def test_one_wrong_row_of_a_derived_table_is_noticed(wrong_value):
    kept = pd.DataFrame({"value": np.arange(100.0)})
    with pytest.raises(AssertionError):
        assert_nearly_the_same(kept, kept.replace(10.0, wrong_value))
