// The picks, with their undo history. The browser keeps them for the next visit to the same data.
"use strict";

const STORE_VERSION = 1;
const STORE_NAME = `startjob-view-${STORE_VERSION}-${PAGE.identity}`;

/** Reads what an earlier visit stored under this name, or returns {}. */
function recall(name) {
  try {
    return JSON.parse(localStorage.getItem(`${STORE_NAME}-${name}`)) ?? {};
  } catch {
    return {};
  }
}

/** Stores a value, and returns whether the browser allowed it. */
function remember(name, value) {
  try {
    localStorage.setItem(`${STORE_NAME}-${name}`, JSON.stringify(value));
    return true;
  } catch {
    return false;
  }
}

/** Holds each tool's picks under the tool's name. Change `now`, and then call `commit`. */
class Picks {
  constructor(tools) {
    const empty = Object.fromEntries(tools.map((tool) => [tool.name, tool.empty()]));
    this.now = { ...empty, ...recall("picks") };
    this.history = [JSON.stringify(this.now)];
    this.position = 0;
    this.isKept = true;
  }

  get canUndo() {
    return this.position > 0;
  }

  get canRedo() {
    return this.position < this.history.length - 1;
  }

  /** Makes the changes since the last commit one step of the history. */
  commit() {
    const state = JSON.stringify(this.now);
    if (state === this.history[this.position]) return;
    this.history.splice(++this.position, Infinity, state);
    this.isKept = remember("picks", this.now);
  }

  /** Moves through the history: -1 undoes and 1 redoes. */
  travel(steps) {
    this.position = clamp(this.position + steps, 0, this.history.length - 1);
    this.now = JSON.parse(this.history[this.position]);
    this.isKept = remember("picks", this.now);
  }

  /** Takes up what another tab on the same data has stored, so that neither loses the other's. */
  refresh() {
    this.now = { ...this.now, ...recall("picks") };
    this.commit();
  }
}

// Saved YAML is indented as in the manual's jobs, so that it can be pasted as it is.
const [STEP_INDENT, PARAMETER_INDENT] = [2, 6];
const indented = (lines, blanks) => lines.map((line) => `${" ".repeat(blanks)}${line}\n`).join("");

/** Rounds a picked time to what can be seen: half a sample, or finer. */
const pickedTime = (gather, time) => roundedTo(time, gather.interval / 2);

/** Puts an [x, y] point into a function, in order of x and in place of any other at that x. */
function putPoint(points, point) {
  const others = points.filter((each) => each !== point && each[0] !== point[0]);
  points.splice(0, Infinity, ...[...others, point].sort((a, b) => a[0] - b[0]));
}

/** Moves a point of a function, though never on to the x of another. */
function movePoint(points, point, x, y) {
  if (!points.some((each) => each !== point && each[0] === x)) point[0] = x;
  point[1] = y;
  putPoint(points, point);
}
