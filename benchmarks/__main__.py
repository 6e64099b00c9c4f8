"""Print the figures of docs/benchmarks.md: python -m benchmarks [NAME ...]."""

import argparse
import tomllib
import warnings
from pathlib import Path

from . import (
    accuracy,
    alternans,
    breathing,
    changes,
    everyday,
    leads,
    lists,
    marks,
    notes,
    repeatability,
    scale,
    speed,
    trust,
    waves,
)
from .datasets import or_skipped

LABELS = tomllib.loads(Path(__file__).with_name("labels.toml").read_text(encoding="utf-8"))
BENCHMARKS = {
    "fit": accuracy.fit_quality,
    "fit-evaluation": accuracy.evaluation_fit_quality,
    "waves": waves.against_the_trace,
    "waves-12": waves.in_twelve_leads,
    "steadiness": repeatability.steadiness,
    "days": repeatability.between_days,
    "columns": repeatability.column_iccs,
    "errors": repeatability.standard_errors,
    "changes": changes.sensitivity,
    "marks": marks.agreement,
    "rhythms": marks.p_by_rhythm,
    "global": leads.global_intervals,
    "axes": leads.simulated_axes,
    "axis-labels": leads.labelled_axes,
    "lost-leads": leads.lost_leads,
    "second-lead": leads.second_lead,
    "reversal": accuracy.reversal_notes,
    "detection": trust.detection,
    "labels": trust.labels,
    "labels-baseline": trust.labels_beside_timing,
    "types": trust.types,
    "tall-t": everyday.tall_t_waves,
    "everyday": everyday.refusals,
    "halves": everyday.halves,
    "young": trust.young_rhythms,
    "sdnn": trust.variability,
    "lists": lists.adults,
    "young-lists": lists.young,
    "rsa": breathing.simulated,
    "rsa-gaps": breathing.real_with_gaps,
    "rsa-peer": breathing.beside_neurokit,
    "responses": breathing.responses,
    "noise": trust.noise_alone,
    "stress": trust.noisy_records,
    "bursts": trust.bursts,
    "notes": notes.noticed,
    "paced": notes.paced,
    "rates": accuracy.heart_rates,
    "alternans": alternans.added_to_real_ecg,
    "challenge": alternans.challenge,
    "solver": speed.solver,
    "pipeline": speed.pipeline,
    "policy": speed.policy,
    "entropy": speed.entropy,
    "simulator": speed.simulator,
    "start": scale.start,
    "clinical": scale.clinical,
    "day": scale.day,
    "day-hrv": scale.day_hrv,
    "segments": scale.segments,
    "csv": scale.csv_memory,
    "cohort": scale.cohort,
    "slices": scale.slices,
}


def labelled(table, name):
    """Return a benchmark's table, with the words that docs/benchmarks.md uses."""
    words = LABELS["all"] | LABELS.get(name, {})
    return table.rename(index=words, columns=words)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    names = parser.parse_args().names or BENCHMARKS
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {unknown.pop()}")
    warnings.simplefilter("ignore")  # the peers are talkative
    for name in names:
        print(f"\n{name}: {BENCHMARKS[name].__doc__}", flush=True)
        with or_skipped(name):
            table = labelled(BENCHMARKS[name](), name)
            print(table.round(4).to_string(), flush=True)


if __name__ == "__main__":
    main()
