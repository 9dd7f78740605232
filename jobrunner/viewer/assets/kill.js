// Picks bad traces, by the two header words that name a trace: its record's and its own.
"use strict";

const killTool = {
  name: "kill",
  title: "Kill",
  key: "k",
  hint: "Click a bad trace to mark it, and again to spare it.",
  fileName: "kill.yaml",

  empty: () => ({ words: PAGE.traceWords, everywhere: [], records: {} }),
  isEmpty: (kill) => !kill.everywhere.length && !inOrder(kill.records).length,
  isPicked: (kill, words) =>
    [words[kill.words[0]] ?? 0].flat().some((record) => kill.records[record]?.length),
  handles: () => [],

  /** Returns the list that holds a trace, if one does. */
  holder(kill, record, channel) {
    return [kill.everywhere, kill.records[record]].find((list) => list?.includes(channel));
  },

  /** Takes the mark off a trace, and returns whether it had one. */
  spare(kill, gather, [x]) {
    const [record, channel] = kill.words.map((word) => gather.column(word)[gather.nearest(x)]);
    const list = this.holder(kill, record, channel);
    list?.splice(list.indexOf(channel), 1);
    return Boolean(list);
  },

  add(kill, gather, place, settings) {
    if (this.spare(kill, gather, place)) return;
    const [record, channel] = kill.words.map(
      (word) => gather.column(word)[gather.nearest(place[0])],
    );
    const list = settings.everywhere ? kill.everywhere : (kill.records[record] ??= []);
    list.push(channel);
    list.sort(ascending);
  },

  draw(kill, gather, panel) {
    const [records, channels] = kill.words.map((word) => gather.column(word));
    const [top, bottom] = gather.span;
    const half = Math.max(0.5, panel.across.size / panel.width);
    channels.forEach((channel, trace) => {
      if (!this.holder(kill, records[trace], channel)) return;
      const [left, right] = [trace - half, trace + half];
      panel.line(
        [
          [left, top],
          [right, top],
          [right, bottom],
          [left, bottom],
        ],
        { fill: "#ff3b1d70" },
      );
    });
  },

  write({ words: [recordWord, traceWord], everywhere, records }) {
    const terms = inOrder(records).map(
      ([record, channels]) =>
        `(${recordWord} == ${record} and ${traceWord} in ${listed(channels)})`,
    );
    if (everywhere.length) terms.unshift(`${traceWord} in ${listed(everywhere)}`);
    const lines = terms.map((term, index) => `      ${index ? "or " : ""}${term}`);
    return indented(["- kill:", "    when: >-", ...lines], STEP_INDENT);
  },

  read(text) {
    requireOnly(text, ["kill", "when"]);
    const condition = bare(text).match(/when *:\s*[>|]?-?([^]*)/)?.[1];
    if (!condition) throw new Error("it has no when");
    const words = [];
    const kill = { words, everywhere: [], records: {} };
    for (const term of condition
      .replace(/}/g, "")
      .split(/\bor\b/)
      .map((each) => each.trim())) {
      const found = term.match(/^\(?(?:(\w+) *== *(-?\d+)\s+and\s+)?(\w+) in \[([-\d,\s]*)\]\)?$/);
      const named = [found?.[1], found?.[3]];
      const fits = (word, at) =>
        !word || (PAGE.words.includes(word) && word === (words[at] ??= word));
      if (!found || !named.every(fits)) throw new Error(`"${term}" is not a list of these traces`);
      (found[1] ? (kill.records[Number(found[2])] ??= []) : kill.everywhere).push(
        ...numbersIn(found[4]),
      );
    }
    words[0] ??= PAGE.traceWords[0];
    return kill;
  },
};
