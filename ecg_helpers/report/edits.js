// What a person has corrected, how to undo it, and whether it is safe to leave the page.

const signatureOf = (rows) => rows.map(changeOf).sort().join();
const isFlagged = ({ status, edited }) => data.flagged.includes(status) && !edited;

function without(rows, others) {
  const changes = new Set(others.map(changeOf));
  return rows.filter((row) => !changes.has(changeOf(row)));
}

/** Return some edits, with those of a file or a draft added, and its `takenBack` ones left out. */
function merged(rows, { edits, takenBack }) {
  const kept = without(rows, takenBack);
  return [...kept, ...without(edits, kept)];
}

class Edits {
  constructor() {
    this.history = [];
    this.written = [...data.edits]; // every edit that some file may hold
    this.carriedOver = new Set(APPLIED); // the applied edits that have stood all through this visit
    this.rows = data.edits;
    this.useLead();
    this.applied = this.rows;
    this.safe = new Set([signatureOf(this.rows)]); // the states that are surely held in a file
    this.lastSaved = null;
  }

  useLead() {
    this.lastRun = new Map(replay(data.edits).all.map(({ row, status }) => [row, status]));
    this.use(replay(this.rows));
  }

  use(state) {
    this.state = state;
    this.rows = state.edits;
    for (const edit of without(data.edits, this.rows)) this.carriedOver.delete(changeOf(edit));
    // The table has the last word on a beat that nothing has changed, for its numbers are exact.
    for (const beat of state.all) {
      if (beat.asLastRun && beat.status === this.lastRun.get(beat.row))
        beat.status = statusOf(beat.row);
    }
  }

  /** Return the beats in a span as they now stand, the removed ones too. */
  between(start, end) {
    const { all } = this.state;
    return all.slice(countBefore(all, start, "time"), countBefore(all, end, "time"));
  }

  near(time, reach, wanted = isThere) {
    return nearest(this.state.all, "time", time, reach, wanted);
  }

  /** Use other edits, unless they leave nothing to fit. `step` says what Undo would undo. */
  change(rows, step) {
    const state = replay(rows, this.state.landed);
    if (!state.canBeFitted) return false;
    this.history.push({ rows: this.rows, ...step });
    this.use(state);
    return true;
  }

  /** Go back one step, and return it. */
  undo() {
    const step = this.history.pop();
    if (step) this.use(replay(step.rows));
    return step;
  }

  /** Remember edits that a file holds, so that the next file can say if they were taken back. */
  noteWritten(rows) {
    this.written.push(...without(rows, this.written));
  }

  get takenBack() {
    return without(this.written, this.rows);
  }

  /** Count the edits that some rows add to the present ones, and those that they take away. */
  differences(rows) {
    return without(rows, this.rows).length + without(this.rows, rows).length;
  }

  /** A page cannot see whether a download arrived, so saving alone does not make edits safe. */
  get atRisk() {
    return !this.safe.has(signatureOf(this.rows));
  }

  get unsaved() {
    return this.atRisk && signatureOf(this.rows) !== this.lastSaved;
  }
}
