// Play edits over a lead's beats as corrections.py does, so that the page shows what a rerun gives.
// An edit is a row of edits.csv. Its times, and each beat's `shared` time, are on the file's clock.

const changeOf = ({ time_s, action, end_s }) => `${time_s} ${action} ${end_s}`;
const APPLIED = new Set(data.edits.map(changeOf));
const USUAL_INTERVALS = 11; // the usual interval is the median of so many

const isThere = ({ removal }) => !removal;
const hasFit = (beat) => beat.row !== undefined && Number.isFinite(beats.snr_db[beat.row]);
const keepsFit = (beat) => hasFit(beat) && !["removed", "excluded", "edge"].includes(beat.status);

/** Return the beat that is nearest to a value of `field`, if one that is wanted is within reach. */
function nearest(all, field, value, reach, wanted = isThere) {
  const limits = [value - reach, value + reach].map((limit) => countBefore(all, limit, field));
  const distance = (beat) => Math.abs(beat[field] - value);
  const near = all.slice(...limits).filter(wanted);
  return near.sort((a, b) => distance(a) - distance(b))[0];
}

/** Whether the command refuses a beat at this time, because no lead has usable signal there. */
function isSkipped(time_s) {
  const covers = ([start, end, label]) =>
    label !== "excluded" &&
    fileTime(start) - data.reach_s < time_s &&
    time_s < fileTime(end) + data.reach_s;
  return data.leads.every((lead) => lead.spans.some(covers));
}

/** Return a beat that is added. One that the last run added has moved onto its R peak. */
function addedBeat(edit) {
  const wasAdded = ({ detectedStatus }) => !detectedStatus;
  const known =
    APPLIED.has(changeOf(edit)) &&
    nearest(knownBeats, "shared", edit.time_s, data.reach_s, wasAdded);
  const shared = known ? known.shared : edit.time_s;
  // Later edits meet it where it was put, and not where it has moved to.
  return { ...known, shared, time: leadTime(shared), placed: edit.time_s, addition: edit };
}

/** Add, remove and label beats. Return them all, and where each edit that was accepted landed. */
function playOnBeats(edits, expected) {
  const all = knownBeats.filter((known) => known.detectedStatus).map((known) => ({ ...known }));
  const landed = new Map();
  for (const edit of edits.filter(({ action }) => action !== "exclude")) {
    const beat = nearest(all, "placed", edit.time_s, data.reach_s);
    if (edit.action === "add") {
      if (beat || isSkipped(edit.time_s)) continue;
      all.splice(countBefore(all, edit.time_s, "placed"), 0, addedBeat(edit));
      landed.set(edit, edit.time_s);
    } else if (beat && Math.abs((expected?.get(edit) ?? beat.placed) - beat.placed) < 1e-6) {
      landed.set(edit, beat.placed);
      if (edit.action !== "remove") beat.label = edit;
      else if (beat.addition) all.splice(all.indexOf(beat), 1);
      else Object.assign(beat, { removal: edit, label: undefined });
    }
  }
  return { all, landed };
}

/** Set a flag on each beat that lies in a span, or whose interval to a neighbour crosses it. */
function flagAround(there, field, start, end, flag) {
  const [first, stop] = [start, end].map((limit) => countBefore(there, limit, field));
  for (const beat of there.slice(Math.max(first - 1, 0), stop + 1)) beat[flag] = true;
  return there.slice(first, stop);
}

function flagSpans(there, exclusions) {
  for (const [start, end, label] of data.spans) {
    if (label !== "excluded") flagAround(there, "time", start, end, "bySkippedSpan");
  }
  for (const { time_s, end_s } of exclusions) {
    const [start, end] = [time_s - data.slack_s, end_s + data.slack_s];
    for (const beat of flagAround(there, "shared", start, end, "byExclusion")) beat.excluded = true;
    flagAround(there, "time", ownTime(time_s), ownTime(end_s), "byExclusion");
  }
  // A segment's outer beats may have neighbours that the page does not hold.
  const detected = knownBeats.filter((known) => known.detectedStatus);
  for (const end of [0, -1]) {
    if (detected.at(end).detectedStatus === "edge") there.at(end).bySkippedSpan = true;
  }
}

/** Flag the two beats around each removal that leaves too long an interval. */
function flagPauses(there, removals) {
  const interval = (i) => there[i]?.shared - there[i - 1]?.shared;
  const half = (USUAL_INTERVALS - 1) / 2;
  for (const { time_s } of removals) {
    const next = countBefore(there, time_s - data.reach_s, "placed");
    if (!there[next] || there[next].label || there[next].addition) continue;
    const usual = quantile(range(next - half, next + half + 1).map(interval), 0.5);
    if (interval(next) > data.max_joined_ratio * usual)
      there[next].byPause = there[next - 1].byPause = true;
  }
}

/** Return what the models made of a beat. If its neighbours have changed, that is only a guess. */
function judgedStatus(beat) {
  if (beat.asLastRun) return beat.revisedStatus;
  const asDetected = beat.before?.place === beat.place - 1 && beat.after?.place === beat.place + 1;
  const status = (!asDetected && beat.revisedStatus) || beat.detectedStatus || "added";
  return status === "edge" ? "ok" : status;
}

/** Return a beat's status, and whether the next run has yet to confirm it. */
function statusAfterEdits(beat) {
  const isEdge = beat.asLastRun ? beat.revisedStatus === "edge" : beat.bySkippedSpan;
  if (beat.excluded) return ["excluded", false];
  if (isEdge || beat.byExclusion) return ["edge", false];
  if (beat.label) return [beat.label.action, false];
  const status = judgedStatus(beat);
  if (beat.byPause && ["ok", "low_snr"].includes(status)) return ["pause", !beat.asLastRun];
  if (status !== "ok") return [status, !beat.asLastRun];
  // A fit that spanned a pause says little about the one that the beat will get without it.
  const fitCounts = hasFit(beat) && (beat.asLastRun || statusOf(beat.row) !== "pause");
  const isPoor = fitCounts && beats.snr_db[beat.row] < data.min_snr_db;
  return [isPoor ? "low_snr" : "ok", !beat.asLastRun || !hasFit(beat)];
}

function giveStatuses(there) {
  there.forEach((beat, i) => {
    beat.before = there[i - 1];
    beat.after = there[i + 1];
    const keeps = (side, row) => (side ? side.row === row : row < 0 || row === beatCount);
    beat.asLastRun =
      beat.row !== undefined && keeps(beat.before, beat.row - 1) && keeps(beat.after, beat.row + 1);
    [beat.status, beat.isGuess] = statusAfterEdits(beat);
    beat.edited = Boolean(beat.label || beat.addition || beat.excluded);
  });
}

/**
 * Return the beats after some edits, the edits that count, and those that the command would refuse.
 * An edit does not count once a later one has replaced it. `expected` may hold where each edit
 * landed before. It is then refused rather than moved to another beat.
 */
function replay(edits, expected) {
  const { all, landed } = playOnBeats(edits, expected);
  const spans = edits.filter(({ action }) => action === "exclude");
  const exclusions = [...new Map(spans.map((edit) => [changeOf(edit), edit])).values()];
  const counted = new Set(exclusions);
  for (const { addition, label, removal } of all) counted.add(addition).add(label).add(removal);

  const there = all.filter(isThere);
  const removed = all.filter((beat) => !isThere(beat));
  for (const beat of removed) Object.assign(beat, { status: "removed", edited: true });
  if (there.length) flagSpans(there, exclusions);
  flagPauses(there, removed.map((beat) => beat.removal));
  giveStatuses(there);
  return {
    all,
    landed,
    edits: edits.filter((edit) => counted.has(edit)),
    refused: edits.filter((edit) => edit.action !== "exclude" && !landed.has(edit)),
    spans: exclusions.map(({ time_s, end_s }) => [ownTime(time_s), ownTime(end_s), "excluded"]),
    canBeFitted: there.slice(1, -1).some(({ status }) => !["edge", "excluded"].includes(status)),
  };
}
