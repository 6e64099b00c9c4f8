import openpyxl
import pandas as pd
import pytest
from helpers import run, write_edf

import ecg_helpers as eh
from ecg_helpers.io.manifest import list_entries

CLEAN = "file,subject,age_months,site\nvisits/a.edf,007,1.5,Zürich\nvisits/b.edf,NA,,Köln\n"
FORMS = {
    "plain": CLEAN.encode(),
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "code page": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "decimal commas": CLEAN.replace(",", ";").replace("1.5", "1,5").encode(),
    "title and empty rows": ("Our cohort,,,\n\n" + CLEAN.replace("\n", "\n,,,\n")).encode(),
    "case and spaces": CLEAN.replace("age_months", "Age Months").replace(",", " , ").encode(),
    "windows": CLEAN.replace("visits/", "C:\\Users\\lab\\Visits\\").encode(),
}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "visits").mkdir()
    for name in "ab":
        (tmp_path / "visits" / f"{name}.edf").touch()
    return tmp_path


def check(manifest):
    entries = list_entries(manifest=manifest)
    assert [e.path for e in entries] == [manifest.parent / "visits" / f"{n}.edf" for n in "ab"]
    cells = [[e.columns[name] for name in ("subject", "age_months", "site")] for e in entries]
    assert cells == [["007", 1.5, "Zürich"], ["NA", None, "Köln"]]


@pytest.mark.parametrize("form", FORMS)
def test_a_manifest_as_people_save_it(form, folder):
    (folder / "m.csv").write_bytes(FORMS[form])
    check(folder / "m.csv")


def test_a_workbook_is_read_as_it_is_shown(folder):
    book = openpyxl.Workbook()
    book.active.append(["File", "Subject", "age_months", "site"])
    book.active.append(["visits/a.edf", 7, 1.5, "Zürich"])
    book.active.append(["visits/b.edf", "NA", None, "Köln"])
    book.active["B2"].number_format = "000"
    book.save(folder / "m.xlsx")
    check(folder / "m.xlsx")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("path,subject\na.edf,1\n", "no column is called 'file'"),
        ("file,subject\n", "lists no recording"),
        ("file,fs,FS\na.edf,1,2\n", "two columns"),
        ('file,subject\n"a.edf,1\nb.edf,2\n', "never closed"),
        ("file,age_months\na.edf,3 weeks\n", "row 2: age_months is '3 weeks'"),
        ('file,fs\na.edf,"1,024"\n', "thousands or decimals"),
        ("file;start_s\na.edf;1.200\n", "thousands or decimals"),
        ("file,subject\na.edf,Smith, J\n", "more cells"),
    ],
)
def test_a_bad_manifest_names_its_fault(text, cause, tmp_path):
    (tmp_path / "m.csv").write_text(text)
    with pytest.raises(eh.ECGError, match=f"m.csv.*{cause}"):
        list_entries(manifest=tmp_path / "m.csv")[0].read()


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("File;Subject;Age\na.edf;1;3\nb.edf;2;5\n", "--manifest"),
        ("time_s,action,end_s,file\n1,ok,,a.edf\n", "--edits"),
    ],
)
def test_a_table_that_is_given_as_a_recording_is_told_its_flag(text, remedy, tmp_path, capsys):
    (tmp_path / "m.csv").write_text(text)
    assert run("fit", tmp_path / "m.csv", "-o", tmp_path / "out") == 2
    assert remedy in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_a_signal_with_a_file_column_is_still_a_signal(signal, tmp_path):
    pd.DataFrame({"file": 7, "chest": signal}).to_csv(tmp_path / "a.csv", index=False)
    how = "--fs", 500, "--unit", "uV", "--channel", "chest"
    assert run("fit", tmp_path / "a.csv", *how, "-q", "-o", tmp_path / "out") == 0


def test_a_renamed_subject_heads_the_report_without_a_new_fit(signal, tmp_path):
    write_edf(tmp_path / "a.edf", signal, 500)
    made = set()
    for subject in ("s01", "<b>\\1"):
        (tmp_path / "m.csv").write_text(f"file,subject\na.edf,{subject}\n")
        assert run("fit", "--manifest", tmp_path / "m.csv", "-q", "-o", tmp_path / "out") == 0
        made.add((tmp_path / "out/a/beats.csv").stat().st_mtime_ns)
    page = (tmp_path / "out/a/report.html").read_text("utf-8")
    assert len(made) == 1 and "a.edf, subject &lt;b&gt;\\1<" in page and "subject s01" not in page
