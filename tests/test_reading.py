import gzip
import json

import edfio
import mne
import numpy as np
import pandas as pd
import pybv
import pytest
import wfdb
from helpers import write_edf

import ecg_helpers as eh
from benchmarks import datasets


@pytest.fixture(scope="module")
def signal(clean):
    return clean[0].signal_uv[:5000].round()


def same(recording, signal, atol=0.1):
    assert recording.fs_hz == pytest.approx(500) and recording.calibrated
    np.testing.assert_allclose(recording.signal_uv, signal, atol=atol)


@pytest.mark.parametrize("kind", ["Edf", "Bdf"])
def test_edf_and_bdf_keep_the_ecgs_own_rate(kind, signal, tmp_path):
    make, path = getattr(edfio, f"{kind}Signal"), tmp_path / f"a.{kind.lower()}"
    leads = [make(np.arange(20_000.0), 2000, label="Sound")]
    leads.append(make(signal / 1000, 500, label="EKG", physical_dimension="mV"))
    getattr(edfio, kind)(leads, annotations=[edfio.EdfAnnotation(1, 3, "play")]).write(path)
    same(eh.read(path), signal)
    assert eh.read(path).annotations == ((1, 4, "play"),)


def test_a_discontinuous_edf_has_its_gap(signal, tmp_path):
    path = write_edf(tmp_path / "a.edf", signal, 500, [(0, 1, "x")])
    raw = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    path.write_bytes(raw.replace(b"+9\x14\x14\x00\x00", b"+12\x14\x14\x00"))
    same(eh.read(path), np.r_[signal[:4500], np.full(1500, np.nan), signal[4500:]])


def test_wfdb_by_any_of_its_names(signal, tmp_path):
    options = {"p_signal": signal[:, None] / 1000, "fmt": ["16"], "write_dir": str(tmp_path)}
    wfdb.wrsamp("a", 500, ["mV"], ["II"], **options)
    for name in ("a", "a.hea", "a.dat"):
        same(eh.read(tmp_path / name), signal)


def test_mne_raw_fif_and_brainvision(signal, tmp_path):
    volts = np.array([signal[::-1], signal]) / 1e6
    raw = mne.io.RawArray(volts, mne.create_info(["Cz", "X1"], 500, ["eeg", "ecg"]), verbose=False)
    raw.save(tmp_path / "a_raw.fif", verbose=False)
    pybv.write_brainvision(
        data=volts, sfreq=500, ch_names=["Cz", "ECG"], fname_base="a", folder_out=tmp_path
    )
    for source in (raw, tmp_path / "a_raw.fif", tmp_path / "a.vhdr", tmp_path / "a.eeg"):
        same(eh.read(source), signal)


def test_bids(signal, tmp_path):
    path = tmp_path / "sub-01_task-rest_physio.tsv.gz"
    path.write_bytes(gzip.compress("".join(f"1\t{x / 1000}\n" for x in signal).encode()))
    sidecar = {"SamplingFrequency": 500, "Columns": ["respiratory", "cardiac"], "StartTime": 0}
    sidecar["cardiac"] = {"Units": "mV"}
    (tmp_path / "sub-01_task-rest_physio.json").write_text(json.dumps(sidecar))
    same(eh.read(path), signal)


def test_arrays_and_no_pickles(signal, tmp_path):
    np.save(tmp_path / "a.npy", signal)
    np.save(tmp_path / "b.npy", np.array([{}]), allow_pickle=True)
    for source in (signal, list(signal), tmp_path / "a.npy"):
        same(eh.read(source, fs_hz=500, unit="microvolts"), signal)
    with pytest.raises(eh.ECGError, match=r"b\.npy"):
        eh.read(tmp_path / "b.npy", fs_hz=500)


FORMS = {
    "plain": lambda text: text.encode(),
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "code page": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "title": lambda text: f"Export of visit 3\n\n{text}\n,\n".encode(),
    "case and spaces": lambda text: text.replace("ECG", " ecg ").replace(",", " , ").encode(),
    "empty rows": lambda text: text.replace("\n", "\n\n").encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_as_people_save_it(form, signal, tmp_path):
    rows = "".join(f"{i / 500:.3f},{x:.1f}\n" for i, x in enumerate(signal))
    (tmp_path / "a.csv").write_bytes(FORMS[form](f"time (s),ECG (µV)\n{rows}"))
    same(eh.read(tmp_path / "a.csv"), signal)


@pytest.mark.parametrize("clock", ["time_s", "time_ms", "timestamp [ns]", "date"])
def test_a_jump_in_time_is_a_gap(clock, signal, tmp_path):
    ms = 2 * np.arange(5000)
    stamps = {
        "time_s": ms / 1000,
        "time_ms": ms,
        "timestamp [ns]": 1_700_000_000 * 10**9 + ms * 10**6,
    }
    stamps["date"] = pd.Timestamp("2024-02-29 23:59:55") + pd.to_timedelta(ms, "ms")
    table = pd.DataFrame({clock: stamps[clock], "ecg_uV": signal})
    table.drop(range(1000, 1500)).to_csv(tmp_path / "a.csv", index=False)
    same(eh.read(tmp_path / "a.csv"), np.where((ms >= 2000) & (ms < 3000), np.nan, signal))


def test_a_rate_is_asked_for_and_a_unit_is_not_guessed_silently(signal, tmp_path):
    np.savetxt(tmp_path / "a.txt", signal / 1000)
    with pytest.raises(eh.ECGError, match=r"a\.txt.*--fs"):
        eh.read(tmp_path / "a.txt")
    with pytest.warns(eh.ECGWarning, match="assumed mV.*--unit"):
        same(eh.read(tmp_path / "a.txt", fs_hz=500), signal)


@pytest.mark.parametrize("row", [0, 2, 900])
def test_a_bad_cell_is_named_by_its_line(row, signal, tmp_path):
    rows = [f"{i / 500},{'#DIV/0!' if i == row else x}" for i, x in enumerate(signal)]
    (tmp_path / "a.csv").write_text("\n".join(["time_s,ecg_uV", *rows]))
    with pytest.raises(eh.ECGError, match=f"line {row + 2} holds '#DIV/0!'"):
        eh.read(tmp_path / "a.csv")


def test_counts_are_fitted_and_marked(signal):
    with pytest.warns(eh.ECGWarning, match="counts"):
        summary = eh.fit(eh.read((signal / 8).round() + 512, fs_hz=500)).summary
    assert not summary["calibrated"] and summary["median_snr_db"] > 15


def test_an_ambiguous_channel_lists_the_choices(signal, tmp_path):
    pd.DataFrame({"ECG1": signal, "ECG2": -signal}).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(eh.ECGError, match=r"--channel.*ECG1, ECG2"):
        eh.read(tmp_path / "a.csv", fs_hz=500)
    same(eh.read(tmp_path / "a.csv", fs_hz=500, unit="uV", channel="ecg2"), -signal)


@pytest.mark.parametrize(
    ("at", "claim", "cause"), [(236, b"99999999", "truncated"), (252, b"9999", "limit")]
)
def test_a_header_that_claims_too_much_is_refused(at, claim, cause, signal, tmp_path):
    raw = write_edf(tmp_path / "a.edf", signal, 500).read_bytes()
    (tmp_path / "a.edf").write_bytes(raw[:at] + claim + raw[at + len(claim) :])
    with pytest.raises(eh.ECGError, match=cause):
        eh.read(tmp_path / "a.edf")


@pytest.mark.parametrize("fs_hz", [0, -1, 5, 1e9, np.nan])
def test_an_impossible_rate_is_refused(fs_hz):
    with pytest.raises(eh.ECGError, match="sampling rate"):
        eh.Recording(np.zeros(10), fs_hz)


@pytest.mark.parametrize("name", datasets.DEVICE_BPM)
def test_every_device_gives_its_heart_rate(name, data):
    beats = eh.beats.find_beats(datasets.read(data / "devices" / name))
    assert beats.mean_hr_bpm == pytest.approx(datasets.DEVICE_BPM[name], abs=3)


def test_real_files_agree_with_other_readers(data):
    path = data / "devices" / "actiwave.edf"
    raw = mne.io.read_raw_edf(path, include=["ECG0"], verbose="error")
    np.testing.assert_allclose(eh.read(path).signal_uv, 1e6 * raw.get_data()[0], atol=1e-6)
    header = datasets.headers("challenge-2021")[0]
    expected = wfdb.rdrecord(str(header.with_suffix(""))).p_signal[:, 1]
    np.testing.assert_allclose(eh.read(header, channel="II").signal_uv, 1000 * expected)
