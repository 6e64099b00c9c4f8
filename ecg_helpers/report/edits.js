// What a person has corrected. Edits are rows of edits.csv, on the file's clock and in order.

const isThere = ({ label }) => label !== "removed";

class Edits {
  constructor() {
    this.history = [];
    this.use(data.edits.map((edit) => ({ ...edit, applied: true })));
    this.saved = this.csv();
  }

  /** Play the edits that are not yet applied over the beats, as the command will. */
  use(rows) {
    Object.assign(this, { rows, changed: new Map(), added: [], spans: [] });
    for (const { time_s, action, end_s } of rows.filter((edit) => !edit.applied)) {
      const time = leadTime(time_s);
      if (action === "exclude") this.spans.push([ownTime(time_s), ownTime(end_s), "excluded"]);
      else if (action === "add") this.added.push({ time, label: "added", edited: true });
      else this.relabel(this.near(time, data.reach_s), action === "remove" ? "removed" : action);
    }
  }

  relabel(target, label) {
    if (target?.beat !== undefined) this.changed.set(target.beat, label);
    else if (target) this.added.find((own) => own.time === target.time).label = label;
  }

  /** Return the beats in a span, with their labels as they now stand, the removed ones too. */
  between(start, end) {
    const detected = beatsBetween(start, end).map((beat) => ({
      beat,
      time: beats.time_s[beat],
      label: this.changed.get(beat) ?? statusOf(beat),
      edited: this.changed.has(beat) || beats.edited[beat] > 0,
    }));
    const added = this.added.filter(
      ({ time, label }) => start <= time && time < end && label !== "removed",
    );
    const excluded = ({ time, label }) =>
      label !== "removed" && this.spans.some(([a, b]) => a <= time && time < b);
    return [...detected, ...added]
      .map((own) => (excluded(own) ? { ...own, label: "excluded", edited: true } : own))
      .sort((a, b) => a.time - b.time);
  }

  /** Return the nearest beat that is still there, if one is within reach. */
  near(time, reach) {
    const there = this.between(time - reach, time + reach).filter(isThere);
    return there.sort((a, b) => Math.abs(a.time - time) - Math.abs(b.time - time))[0];
  }

  change(rows) {
    this.history.push(this.rows);
    this.use(rows);
  }

  make(action, time, end) {
    const rounded = (seconds) => +seconds.toFixed(4);
    const isSpan = end !== undefined;
    const time_s = rounded(isSpan ? fileTime(time) : sharedTime(time));
    this.change([...this.rows, { time_s, action, end_s: isSpan ? rounded(fileTime(end)) : null }]);
  }

  /** Take an edit back, with the later ones that needed it to add or remove their beat. */
  withdraw(edit) {
    const needsIt = (other, i) =>
      ["add", "remove"].includes(edit.action) &&
      i > this.rows.indexOf(edit) &&
      other.action !== "exclude" &&
      Math.abs(other.time_s - edit.time_s) <= data.reach_s;
    this.change(this.rows.filter((other, i) => other !== edit && !needsIt(other, i)));
  }

  undo() {
    if (this.history.length) this.use(this.history.pop());
  }

  get unsaved() {
    return this.csv() !== this.saved;
  }

  csv() {
    const text = /^\s*[=+\-@]/.test(data.file) ? `'${data.file}` : data.file; // or a spreadsheet would run it
    const file = /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
    const lines = this.rows.map(({ time_s, action, end_s }) =>
      [time_s, action, end_s, file].join(),
    );
    return ["time_s,action,end_s,file", ...lines, ""].join("\n");
  }

  save() {
    const href = URL.createObjectURL(new Blob([(this.saved = this.csv())], { type: "text/csv" }));
    element("a", [], { href, download: "edits.csv" }).click();
  }
}
