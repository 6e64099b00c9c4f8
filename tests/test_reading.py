import gzip
import json
import os
import sys
import tracemalloc

import edfio
import mne
import numpy as np
import pandas as pd
import pybv
import pydicom
import pytest
import wfdb
from helpers import run, same, write_edf
from hypothesis import given
from hypothesis import strategies as st

import ecg_helpers as eh
from benchmarks import datasets
from ecg_helpers.cohort.events import with_events
from ecg_helpers.io.manifest import list_entries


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


def patched(path, old, new):
    raw = path.read_bytes()
    assert old in raw and len(old) == len(new)
    path.write_bytes(raw.replace(old, new, 1))
    return path


def with_range(path, low, high):
    raw = path.read_bytes()
    path.write_bytes(raw[:360] + low.ljust(8) + high.ljust(8) + raw[376:])
    return path


def test_an_edf_range_has_decimal_commas_or_is_unusable(signal, tmp_path):
    lead = edfio.EdfSignal(
        signal / 1000, 500, label="ECG", physical_dimension="mV", physical_range=(-2.5, 2.5)
    )
    edfio.Edf([lead]).write(path := tmp_path / "a.edf")
    same(eh.read(with_range(path, b"-2,5", b"2,5")), signal)
    for limits in [(b"1", b"1"), (b"", b"x")]:
        with pytest.warns(eh.ECGWarning, match="unusable"):
            found = eh.read(with_range(path, *limits))
        assert not found.calibrated and np.array_equal(found.signal_uv, lead.digital)


def test_edf_labels_in_any_code_page_on_two_lines_or_before_the_start(signal, tmp_path):
    marks = [(1, 5, "play eX"), (2, 3, "play_two"), (6, 3, "rest")]
    path = patched(write_edf(tmp_path / "a.edf", signal, 500, marks), b"eX", b"\xe9e")
    patched(patched(path, b"y_t", b"y\nt"), b"+1\x155", b"-1\x155")
    segments = with_events(list_entries(path), None, "play*")
    found = [(entry.columns["segment"], entry.read().duration_s) for entry in segments]
    assert found == [("play ée", 4), ("play\ntwo", 3)]


def write_record(folder, name, counts, signal_line="16 1000/mV 16 0 0 0 0 II", first=None):
    counts.astype("<i2").tofile(folder / f"{name}.dat")
    first = first or f"500 {len(counts)}"
    (folder / f"{name}.hea").write_text(f"{name} 1 {first}\n{name}.dat {signal_line}\n")
    return folder / f"{name}.hea"


@pytest.mark.parametrize(("first", "form"), [("500 0", "16"), ("500", "16"), ("10 100", "16x50")])
def test_wfdb_with_no_length_or_with_many_samples_a_frame(first, form, signal, tmp_path):
    same(eh.read(write_record(tmp_path, "a", signal, f"{form} 1000 16 0 0 0 0 II", first)), signal)


@pytest.mark.parametrize("gain", [0, 1000])
@pytest.mark.parametrize("layout", [False, True])
def test_wfdb_segments_make_one_record_with_its_gap(gain, layout, signal, tmp_path):
    line = f"16 {gain} 16 0 0 0 0 II"
    write_record(tmp_path, "a_1", signal[:2000], line)
    write_record(tmp_path, "a_2", signal[2500:], line)
    (tmp_path / "a_layout.hea").write_text(f"a_layout 1 500 0\n~ 0 {gain} 16 0 0 0 0 II\n")
    parts = ["a_1 2000", "~ 500", "a_2 2500"]
    if layout:
        parts.insert(0, "a_layout 0")
    (tmp_path / "a.hea").write_text("\n".join([f"a/{len(parts)} 1 500 5000", *parts]))
    found = eh.read(tmp_path / "a")
    assert found.calibrated == bool(gain)
    expected = np.r_[signal[:2000], np.full(500, np.nan), signal[2500:]]
    np.testing.assert_allclose(found.signal_uv, expected)
    if layout:
        with pytest.warns(
            eh.ECGWarning, match="parts of a WFDB record.*a_1.hea, a_2.hea, a_layout"
        ):
            assert [entry.path.name for entry in list_entries(tmp_path)] == ["a.hea"]


def test_dicom_agrees_with_pydicom_and_names_no_patient(tmp_path, capsys):
    file = pydicom.dcmread(pydicom.examples.get_path("waveform"))
    file.PatientName, file.PatientID = "Secretname", "Secretnumber"
    file.save_as(path := tmp_path / "IM0001")
    found = eh.read(path, channel="V2")
    assert (found.fs_hz, found.duration_s, found.channel) == (1000, 10, "Lead V2")
    np.testing.assert_allclose(found.signal_uv, file.waveform_array(0)[:, 7])
    assert run("fit", tmp_path, "-o", tmp_path / "out") == 0
    assert pd.read_csv(tmp_path / "out" / "recordings.csv")["lead"].item() == "Lead II"
    written = [path.read_text("latin-1") for path in (tmp_path / "out").rglob("*.*")]
    assert "Secret" not in "".join([*written, *capsys.readouterr()])
    del file.WaveformSequence
    file.save_as(path)
    with pytest.raises(eh.ECGError, match="holds no waveform"):
        eh.read(path)


@pytest.mark.skipif(sys.platform == "win32", reason="its files are not sparse")
@pytest.mark.parametrize("kind", ["bdf", "npy", "hea"])
def test_the_limit_on_samples_holds_before_loading(kind, signal, tmp_path):
    path = big = tmp_path / f"a.{kind}"
    if kind == "bdf":
        edfio.Bdf([edfio.BdfSignal(signal, 500, label="ECG")]).write(path)
        patched(path, b"10      1       1", b"-1      1       1")
    elif kind == "npy":
        np.lib.format.open_memmap(path, "w+", np.int16, (1_100_000_000,))
    else:
        big = write_record(tmp_path, "a", signal, first="500").with_suffix(".dat")
    os.truncate(big, 3_300_000_000)
    tracemalloc.start()
    with pytest.raises(eh.ECGError, match="exceed the limit"):
        eh.read(path, fs_hz=500)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    big.unlink()
    assert peak < 20e6


@pytest.mark.filterwarnings("ignore::ecg_helpers.ECGWarning")
@given(st.sampled_from(["edf", "hea", "npy"]), st.integers(0, 2**32 - 1))
def test_a_damaged_header_gives_a_recording_or_an_error(signal, tmp_path_factory, kind, seed):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("damaged")
    write_edf(folder / "a.edf", signal, 500, [(1, 2, "x")])
    write_record(folder, "a", signal)
    np.save(folder / "a.npy", signal)
    whole = (path := folder / f"a.{kind}").read_bytes()
    for _ in range(10):
        raw = bytearray(whole[: rng.choice([len(whole), rng.integers(len(whole))], p=[0.8, 0.2])])
        for at in rng.integers(min(len(whole), 128 if kind == "npy" else 768), size=3):
            raw[at : at + 1] = bytes([rng.choice(list(b"0199 -.e\0\xff"))])
        path.write_bytes(raw)
        try:
            assert len(eh.read(path, fs_hz=500).signal_uv) < 5e6
        except eh.ECGError as error:
            assert path.name in str(error)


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


def test_counts_are_fitted_and_marked(signal):
    with pytest.warns(eh.ECGWarning, match="counts"):
        summary = eh.fit(eh.read((signal / 8).round() + 512, fs_hz=500)).summary
    in_microvolts = eh.fit(eh.Recording(signal, 500)).summary
    assert not summary["calibrated"] and summary["median_snr_db"] > 13
    assert summary["median_snr_db"] == pytest.approx(in_microvolts["median_snr_db"], abs=0.2)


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
    beats = eh.beats.find_beats(datasets.read(datasets.local("devices") / name))
    assert beats.mean_hr_bpm == pytest.approx(datasets.DEVICE_BPM[name], abs=3)


def test_real_files_agree_with_other_readers(data):
    path = datasets.local("devices") / "actiwave.edf"
    raw = mne.io.read_raw_edf(path, include=["ECG0"], verbose="error")
    np.testing.assert_allclose(eh.read(path).signal_uv, 1e6 * raw.get_data()[0], atol=1e-6)
    header = datasets.headers("challenge-2021")[0]
    expected = wfdb.rdrecord(str(header.with_suffix(""))).p_signal[:, 1]
    np.testing.assert_allclose(eh.read(header, channel="II").signal_uv, 1000 * expected)
