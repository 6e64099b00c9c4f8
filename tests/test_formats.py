"""The formats that are read through libraries: whole, damaged, oversized, and with a patient."""

import binascii
import io
import re
import struct
import traceback
import warnings

import h5py
import mne
import numpy as np
import pandas as pd
import pydicom
import pytest
import scipy.io
from helpers import run, same, with_gap

import ecg_helpers as eh

pytestmark = pytest.mark.filterwarnings("ignore::ecg_helpers.ECGWarning")
# The rate in Hz, the heart rate in bpm, and the height of R in µV, as other programs found them.
REAL_FILES = {
    "ecg.mat": (501.1, 70.4, 710),
    "eeglab.set": (250, 73.0, 1490),
    "polar.xdf": (130, 70.6, 1400),
    "muse.xml": (500, 51.7, 1020),
    "philips_104.xml": (500, 81.6, 1530),
    "aecg.xml": (500, 71.6, 340),
    "example.scp": (500, 71.6, 340),
    "holter.ecg": (200, 71.2, 1430),
}


@pytest.mark.parametrize("name", REAL_FILES)
def test_a_real_file_gives_its_rates_and_its_size(name, cases):
    fs_hz, hr_bpm, r_uv = REAL_FILES[name]
    recording = eh.read(cases / name)
    summary = eh.fit(recording).summary
    assert recording.fs_hz == pytest.approx(fs_hz, abs=0.05)
    assert summary["mean_hr_bpm"] == pytest.approx(hr_bpm, abs=0.2)
    assert summary["means"]["r_amplitude_uv"] == pytest.approx(r_uv, rel=0.05)


def test_two_formats_of_one_ecg_give_the_same_leads(cases):
    aecg, scp = eh.read_leads(cases / "aecg.xml"), eh.read_leads(cases / "example.scp")
    assert list(aecg) == list(scp) and len(aecg) == 12
    for name, lead in aecg.items():
        same(scp[name], lead.signal_uv)


def test_philips_leads_obey_einthoven_and_end_before_the_calibration_pulse(cases):
    leads = eh.read_leads(cases / "philips_104.xml")
    same(leads["III"], leads["II"].signal_uv - leads["I"].signal_uv, atol=10)
    assert leads["I"].duration_s == 10.6 and "calibration pulse" in leads["I"].notes[0]


@pytest.mark.parametrize("name", REAL_FILES)
def test_a_file_that_is_cut_short_is_refused(name, cases, tmp_path):
    whole = (cases / name).read_bytes()
    for length in (0, 100, len(whole) // 3, len(whole) - 600):
        (tmp_path / name).write_bytes(whole[:length])
        with pytest.raises(eh.ECGError, match=re.escape(name)):
            eh.read(tmp_path / name)


@pytest.mark.parametrize("name", ["muse.xml", "philips_104.xml", "example.scp"])
def test_damage_to_samples_that_can_be_checked_never_gives_other_numbers(name, cases, tmp_path):
    whole = (cases / name).read_bytes()
    true_uv = eh.read(cases / name).signal_uv
    letters = [found.start() for found in re.finditer(b"[a-y]", whole)]
    refusals = 0
    for place in np.random.default_rng(0).choice(letters, 30):
        damaged = bytearray(whole)
        damaged[place] += 1
        (tmp_path / name).write_bytes(damaged)
        try:
            same(eh.read(tmp_path / name, channel=1), true_uv)
        except eh.ECGError:
            refusals += 1
    assert refusals > 3


@pytest.mark.parametrize("name", ["ecg.mat", "eeglab.set", "polar.xdf"])
def test_stray_bytes_among_floats_are_refused(name, cases, tmp_path):
    damaged = bytearray((cases / name).read_bytes())
    start = 3 * len(damaged) // 4
    damaged[start : start + 512] = np.random.default_rng(0).bytes(512)
    (tmp_path / name).write_bytes(damaged)
    with pytest.raises(eh.ECGError, match="copy or export it again"):
        eh.read(tmp_path / name)


@pytest.mark.parametrize("name", ["muse.xml", "philips_104.xml", "aecg.xml"])
def test_xml_entities_are_refused(name, cases, tmp_path):
    encoding = "utf-16" if name.startswith("philips") else "latin-1"
    text = (cases / name).read_text(encoding)
    text = re.sub(r"<!DOCTYPE[^>]*>", "", text).replace("?>", '?><!DOCTYPE a [<!ENTITY b "c">]>', 1)
    (tmp_path / name).write_text(text, encoding)
    with pytest.raises(eh.ECGError, match="declares entities"):
        eh.read(tmp_path / name)


def ishne(signal_uv, claimed=None):
    """Return an ISHNE file of lead II, with 500 nV a count."""
    header = bytearray(512)
    struct.pack_into("<4i", header, 0, 0, claimed or len(signal_uv), 522, 522)
    struct.pack_into("40s40s20s", header, 18, b"Secretfirst", b"Secretlast", b"Secretnumber")
    for place, value in [(146, 1), (148, 6), (196, 500), (262, 500)]:
        struct.pack_into("<h", header, place, value)
    counts = np.nan_to_num(2 * signal_uv, nan=-32768).astype("<i2")
    checksum = struct.pack("<H", binascii.crc_hqx(header, 0xFFFF))
    return b"ISHNE1.0" + checksum + header + counts.tobytes()


def test_ishne_has_gaps_where_a_lead_is_off_and_a_checked_header(signal, tmp_path):
    path = tmp_path / "a.ecg"
    path.write_bytes(whole := ishne(with_gap(signal, 100, 300)))
    same(eh.read(path), with_gap(signal, 100, 300))
    path.write_bytes(whole[:272] + struct.pack("<h", 250) + whole[274:])
    with pytest.raises(eh.ECGError, match="checksum"):
        eh.read(path)


def test_no_patient_is_named_in_results_or_errors(signal, cases, tmp_path, capsys):
    folder = tmp_path / "in"
    folder.mkdir()
    (folder / "holter.ecg").write_bytes(ishne(signal))
    muse = (cases / "muse.xml").read_text("latin-1")
    muse, count = re.subn(r"(<Patient(ID|LastName)>)[^<]*", r"\1Secretname", muse)
    (folder / "muse.xml").write_text(muse, "latin-1")
    aecg = (cases / "aecg.xml").read_text("utf-8").replace("<digits>", "<digits>Secretname ", 1)
    (folder / "broken.xml").write_text(aecg, "utf-8")
    (folder / "settings.xml").write_text("<?xml version='1.0'?><Secretname/>")
    assert count and run("fit", folder, "--channel", "all", "-o", tmp_path / "out") == 1
    assert list(pd.read_csv(tmp_path / "out/recordings.csv")["status"]) == ["failed", "ok", "ok"]
    with pytest.raises(eh.ECGError) as caught:
        eh.read(folder / "broken.xml")
    written = [path.read_text("latin-1") for path in (tmp_path / "out").rglob("*.*")]
    shown = [*capsys.readouterr(), *traceback.format_exception(caught.value)]
    assert "Secret" not in "".join(written + shown)


@pytest.mark.parametrize(
    ("name", "start", "called"),
    [
        ("a.adicht", b"\0\1", "LabChart"),
        ("a.xlsx", b"PK\3\4", "Excel"),
        ("scan", b"%PDF-1.7", "PDF"),
        ("a.xml", b"<a/>", "XML"),
        ("a.json", b"[1, 2]", "JSON"),
        ("a.bin", b"\1\0\2\3\4\5\6\7\1\2", "not text"),
    ],
)
def test_a_format_that_is_not_read_is_named_beside_those_that_are(name, start, called, tmp_path):
    (tmp_path / name).write_bytes(start)
    with pytest.raises(eh.ECGError, match=f"{called}.*EDF.*SCP-ECG.*XDF"):
        eh.read(tmp_path / name)


# MATLAB and EEGLAB


def matlab_layouts(signal):
    time_s, other = np.arange(len(signal)) / 500, np.sin(np.arange(len(signal)) / 300)
    return {
        "a vector and its rate": {"ecg_mV": signal / 1000, "Fs": 500},
        "columns of time and volts": {"x": np.c_[7 + time_s, signal / 1e6]},
        "rows with a time in ms": {"t_ms": 1000 * time_s, "resp": other, "ECG": signal},
        "a struct": {"s": {"ecg": signal.astype("i2"), "srate": 500, "units": "uV"}},
        "cells": {"d": {"trial": np.array([np.array([other, signal]), []], object)[:1],
                        "label": np.array(["Cz", "EKG"], object), "fsample": 500}},
        "its own rate": {"eeg": other[:999], "fs": 100, "ecg": signal, "ecg_rate": 500},
        "a nearer rate": {"fs": 100, "ecg": {"data": signal, "header": {"fs": 500}}},
        "Biopac": {"data": np.c_[other, signal / 1000], "isi": 2, "isi_units": "ms",
                   "labels": ["RSP100C", "ECG - X, ECG100C"], "units": ["Volts", "mV"]},
    }  # fmt: skip


@pytest.mark.parametrize("layout", matlab_layouts(np.zeros(1)))
def test_matlab_layouts(layout, signal, tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", matlab_layouts(signal)[layout], do_compression=True)
    same(eh.read(tmp_path / "a.mat"), signal)


def test_a_matlab_rate_or_gain_that_may_be_wrong_is_noted(signal, tmp_path):
    variables = {"eeg": np.sin(np.arange(999)), "fs": 100, "ecg": signal, "gain": 5}
    scipy.io.savemat(tmp_path / "a.mat", variables)
    notes = " ".join(eh.read(tmp_path / "a.mat").notes)
    assert "another array's" in notes and "'gain' of 5 was not applied" in notes
    same(eh.read(tmp_path / "a.mat", fs_hz=500), signal)


def write_version_73(path, **datasets):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, options in datasets.items():
            file.create_dataset(name, **options).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def test_matlab_73_is_read_and_held_to_the_limit_before_loading(signal, tmp_path):
    path = tmp_path / "a.mat"
    write_version_73(path, ecg={"data": signal[None]}, fs={"data": [[500.0]]})
    same(eh.read(path), signal)
    write_version_73(path, ecg={"shape": (1, 2 * 10**9), "dtype": float, "chunks": (1, 1000)})
    with pytest.raises(eh.ECGError, match="exceed the limit"):
        eh.read(path)


def test_a_matlab_file_that_would_crash_scipy_is_refused(signal, tmp_path):
    written = io.BytesIO()
    scipy.io.savemat(written, {"ecg": signal, "fs": 500})
    tag = struct.pack("<II", 9, signal.nbytes)  # the type and the size of the samples
    (tmp_path / "a.mat").write_bytes(written.getvalue().replace(tag, b"\xe0" + tag[1:]))
    with pytest.raises(eh.ECGError, match="damaged"):
        eh.read(tmp_path / "a.mat")


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"a": np.sin(np.arange(900)), "b": np.cos(np.arange(900))}, "choose one with --channel"),
        ({"ecg": np.sin(np.arange(900))}, "give --fs"),
        ({"data": np.sin(np.arange(900)), "datastart": [1, 451], "samplerate": 500}, "LabChart"),
        ({"ecg": np.sin(np.arange(900)), "Fs": 2000, "Fs1": 250}, "give --fs"),
        ({"note": "no samples"}, "no array"),
    ],
)
def test_matlab_is_not_guessed_at(variables, cause, tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", variables)
    with pytest.raises(eh.ECGError, match=cause):
        eh.read(tmp_path / "a.mat")


def write_eeglab(path, signal, **changes):
    samples = np.array([signal / 50, signal], "f4")
    samples.T.tofile(path.with_suffix(".fdt"))
    events = [(7.0, 501.0, 0.0), ("boundary", 2000.5, 0.0)]
    fields = {
        "data": path.with_suffix(".fdt").name,
        "nbchan": 2.0,
        "pnts": float(len(signal)),
        "trials": 1.0,
        "srate": 500.0,
        "xmin": 0.0,
        "chanlocs": np.array([("Cz",), ("ECG",)], [("labels", object)]),
        "event": np.array(events, [(name, object) for name in ("type", "latency", "duration")]),
    }
    scipy.io.savemat(path, {"EEG": fields | changes}, appendmat=False)
    return path


def test_eeglab_has_its_events_and_no_interval_across_a_splice(signal, tmp_path):
    found = eh.read(path := write_eeglab(tmp_path / "a.set", signal))
    same(found, with_gap(signal, 2000, 2001))
    assert found.annotations[0] == (1, 1, "7") and "spliced" in found.notes[0]
    beats = eh.fit(found).beats
    assert np.isnan(beats.query("time_s > 4")["rr_before_s"].iloc[0])
    same(eh.read(mne.io.read_raw_eeglab(path, verbose="error")), found.signal_uv)


def test_eeglab_needs_all_of_its_samples_in_one_stretch(signal, tmp_path):
    path = write_eeglab(tmp_path / "a.set", signal, trials=5.0)
    with pytest.raises(eh.ECGError, match="epochs"):
        eh.read(path)
    samples = write_eeglab(path, signal).with_suffix(".fdt")
    samples.write_bytes(samples.read_bytes()[:-800])
    with pytest.raises(eh.ECGError, match="not of the size"):
        eh.read(path)
    samples.unlink()
    with pytest.raises(eh.ECGError, match=r"put a\.fdt beside it"):
        eh.read(path)


# XDF


def xdf_chunk(tag, stream, content):
    return struct.pack("<BIHI", 4, len(content) + 6, tag, stream) + content


def xdf_stream(number, kind, rate, stamps_s, values, description=""):
    is_text = isinstance(values[0], str)
    header = (
        f"<info><name>device {number}</name><type>{kind}</type><channel_count>1</channel_count>"
        f"<nominal_srate>{rate}</nominal_srate><desc>{description}</desc>"
        f"<channel_format>{'string' if is_text else 'float32'}</channel_format></info>"
    )
    samples = [
        struct.pack("<Bd", 8, stamp_s)
        + (bytes([1, len(value)]) + value.encode() if is_text else struct.pack("<f", value))
        for stamp_s, value in zip(stamps_s, values, strict=True)
    ]
    footer = f"<info><sample_count>{len(values)}</sample_count></info>"
    content = struct.pack("<BI", 4, len(samples)) + b"".join(samples)
    parts = [(2, header.encode()), (3, content), (6, footer.encode())]
    return b"".join(xdf_chunk(tag, number, part) for tag, part in parts)


def arrival_times(kind, true_s, rng):
    """Return time stamps for samples that come in packets of 50, each up to 30 ms late."""
    delay_s = np.repeat(rng.uniform(0, 0.03, len(true_s) // 50), 50)
    packet_end_s = np.repeat(true_s[49::50], 50)
    return {"exact": true_s, "by packet": true_s + delay_s, "bursts": packet_end_s + delay_s}[kind]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("lost", [0, 200])
@pytest.mark.parametrize("stamps", ["exact", "by packet", "bursts"])
def test_xdf_tells_a_loss_from_a_delay_and_places_its_markers(stamps, lost, seed, clean, tmp_path):
    signal = clean[0].signal_uv
    stamps_s = arrival_times(stamps, 900 + np.arange(30_000) / 500, np.random.default_rng(seed))
    kept = np.r_[:10_000, 10_000 + lost : 30_000]
    (tmp_path / "a.xdf").write_bytes(
        b"XDF:"
        + xdf_stream(1, "Markers", 0, [905, 950], ["rest", "task"])
        + xdf_stream(2, "ECG", 500, stamps_s[kept], signal[kept], "<subject>Secret</subject>")
        + xdf_stream(3, "RR", 0, [901, 902], [800, 810])
    )
    found = eh.read(tmp_path / "a.xdf")
    missing = np.isnan(found.signal_uv)
    assert missing.sum() == pytest.approx(lost, rel=0.08) and missing.argmax() == 10_000 * (
        lost > 0
    )
    np.testing.assert_allclose(found.signal_uv[~missing], signal[kept], atol=0.01)
    assert found.fs_hz == pytest.approx(500, rel=1e-3)
    assert [span.label for span in found.annotations] == ["rest", "task"]
    tolerance_s = {"exact": 1e-6, "by packet": 0.03, "bursts": 0.08}[stamps]
    assert [span.start_s for span in found.annotations] == pytest.approx([5, 50], abs=tolerance_s)


@pytest.mark.parametrize("packet", [1, 50])
def test_xdf_with_frequent_losses_keeps_its_rate(packet, signal, tmp_path):
    lost = np.repeat(np.random.default_rng(0).random(5000 // packet) < 0.08, packet)
    lost[:50] = lost[-50:] = False
    stream = xdf_stream(1, "ECG", 500, np.flatnonzero(~lost) / 500, signal[~lost])
    (tmp_path / "a.xdf").write_bytes(b"XDF:" + stream)
    same(eh.read(tmp_path / "a.xdf"), np.where(lost, np.nan, signal))


def test_xdf_follows_its_stamps_when_the_device_runs_fast(signal, tmp_path):
    stream = xdf_stream(1, "ECG", 500, np.arange(5000) / 512, signal)
    (tmp_path / "a.xdf").write_bytes(b"XDF:" + stream)
    assert eh.read(tmp_path / "a.xdf").fs_hz == pytest.approx(512)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (struct.pack("<BI", 4, 2), struct.pack("<BI", 4, 4 * 10**9), "exceed the limit"),
        (struct.pack("<BI", 4, 2), struct.pack("<BI", 4, 10**8), "damaged"),
        (struct.pack("<BI", 4, 5000), struct.pack("<BI", 4, 4000), "damaged"),
        (b"<info><name>", b"<!ENTITY a >", "entities"),
    ],
)
def test_xdf_claims_are_checked_before_loading(old, new, cause, signal, tmp_path):
    markers = xdf_stream(1, "Markers", 0, [1, 2], ["a", "b"])
    whole = b"XDF:" + markers + xdf_stream(2, "ECG", 500, np.arange(5000) / 500, signal)
    (tmp_path / "a.xdf").write_bytes(whole.replace(old, new, 1))
    with pytest.raises(eh.ECGError, match=cause):
        eh.read(tmp_path / "a.xdf")


# DICOM


def dataset(**fields):
    made = pydicom.Dataset()
    made.update(fields)
    return made


def dicom_group(signals, offset_s=0, **channel_fields):
    """Return a multiplex group of (name, samples) pairs, with 1 µV a count."""
    definitions = [
        dataset(
            ChannelSourceSequence=[dataset(CodeMeaning=name)],
            ChannelSensitivity=1,
            ChannelSensitivityUnitsSequence=[dataset(CodeValue="uV")],
            **channel_fields,
        )
        for name, _ in signals
    ]
    samples = np.column_stack([own for _, own in signals]).astype("<i2")
    return dataset(
        MultiplexGroupTimeOffset=1000 * offset_s,
        WaveformOriginality="ORIGINAL",
        NumberOfWaveformChannels=len(signals),
        NumberOfWaveformSamples=len(samples),
        SamplingFrequency=500,
        ChannelDefinitionSequence=definitions,
        WaveformBitsAllocated=16,
        WaveformSampleInterpretation="SS",
        WaveformData=samples.tobytes(),
    )


def write_dicom(path, *groups):
    with warnings.catch_warnings(action="ignore"):
        file = pydicom.dcmread(pydicom.examples.get_path("waveform"))
        file.WaveformSequence = list(groups)
        file.save_as(path)
    return path


def test_dicom_keeps_each_of_several_unspecified_leads(signal, tmp_path):
    group = dicom_group([("Unspecified lead", k * signal) for k in (1, 2, 3)])
    path = write_dicom(tmp_path / "a.dcm", group)
    for k, lead in enumerate(eh.read_leads(path).values(), start=1):
        same(lead, k * signal)
        same(eh.read(path, channel=lead.channel), k * signal)
    assert k == 3
    with pytest.raises(eh.ECGError, match="choose one with --channel"):
        eh.read(path)


def test_dicom_groups_are_placed_by_their_offsets(signal, tmp_path):
    groups = [
        dicom_group([("Lead II", signal[3000:]), ("Lead V1", -signal[3000:])], offset_s=8),
        dicom_group([("Lead II", signal[:2000])], offset_s=2),
        dicom_group([("Lead II", signal[2000:2500])], offset_s=6),
    ]
    path = write_dicom(tmp_path / "a.dcm", *groups)
    same(eh.read(path), with_gap(signal, 2500, 3000))
    same(eh.read(path, channel="V1"), with_gap(-signal, 0, 3000))


def test_dicom_groups_that_overlap_are_not_dropped_in_silence(signal, tmp_path):
    groups = dicom_group([("Lead II", signal)]), dicom_group([("Lead II", -signal)])
    path = write_dicom(tmp_path / "a.dcm", *groups)
    assert "kept apart" in eh.read(path).notes[-1]
    same(eh.read(path, channel=1), -signal)


@pytest.mark.parametrize("status", ["UNCALIBRATED", ["QUESTIONABLE", "UNCALIBRATED"]])
def test_an_uncalibrated_dicom_channel_is_in_counts(status, signal, tmp_path):
    group = dicom_group([("Lead II", signal)], ChannelStatus=status)
    found = eh.read(write_dicom(tmp_path / "a.dcm", group))
    assert not found.calibrated and "uncalibrated" in found.notes[-1]
