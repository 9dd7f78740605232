// Picks a mute: times against offset, at any number of control records.
"use strict";

const muteTool = {
  name: "mute",
  title: "Mute",
  key: "m",
  hint: "Click along the line to mute to. Pick more records, and the mute is interpolated between them.",
  fileName: "mute.yaml",

  empty: () => ({ key: PAGE.key, absolute: false, off: false, functions: {} }),
  isEmpty: (mute) => !inOrder(mute.functions).length,
  isPicked: (mute, words) => mute.functions[words[mute.key] ?? 0]?.length > 0,

  caution(mute, gather) {
    return gather.hasOffsets
      ? ""
      : "All offsets are alike here, so the mute can only be level. Set them in a job, and view its output.";
  },

  offsets: (mute, gather) => (mute.absolute ? gather.offsets.map(Math.abs) : gather.offsets),

  /** Returns the function that gives the time at an offset as the mute step does, or null. */
  timeAt(mute, gather) {
    const around = neighbours(mute.functions, gather.typical(mute.key));
    if (!around) return null;
    const [before, after, weight] = around;
    return (offset) =>
      (1 - weight) * interpolate(before, offset) + weight * interpolate(after, offset);
  },

  handles(mute, gather) {
    const points = mute.functions[gather.typical(mute.key)] ?? [];
    // A pick that holds on both sides of the source has a handle on each side that has traces.
    const [low, high] = extent(gather.offsets);
    const signs = mute.absolute ? [low < 0 && -1, high > 0 && 1].filter(Boolean) : [];
    return (signs.length ? signs : [1]).flatMap((sign) =>
      points.map((point) => {
        const x = gather.placeOf(gather.offsets, sign * point[0]);
        return { point, points, place: [x, point[1]] };
      }),
    );
  },

  pointAt(mute, gather, [x, time]) {
    return [this.offsets(mute, gather)[gather.nearest(x)], pickedTime(gather, time)];
  },

  add(mute, gather, place) {
    putPoint((mute.functions[gather.typical(mute.key)] ??= []), this.pointAt(mute, gather, place));
  },

  move(mute, gather, { points, point }, place) {
    movePoint(points, point, ...this.pointAt(mute, gather, place));
  },

  adopt(mute, gather) {
    const record = gather.typical(mute.key);
    const [timeAt, around] = [this.timeAt(mute, gather), neighbours(mute.functions, record)];
    if (!around) return;
    const points = [];
    for (const [offset] of [...around[0], ...around[1]]) {
      putPoint(points, [offset, pickedTime(gather, timeAt(offset))]);
    }
    mute.functions[record] = points;
  },

  /** Changes between signed and absolute offsets, and keeps the picks where they are. */
  setAbsolute(mute, absolute) {
    mute.absolute = absolute;
    for (const [record, points] of inOrder(mute.functions)) {
      const mirrored = (mute.functions[record] = []);
      for (const [offset, time] of points) {
        putPoint(mirrored, [Math.abs(offset), time]);
        if (!absolute) putPoint(mirrored, [-offset, time]);
      }
    }
  },

  draw(mute, gather, panel) {
    const timeAt = this.timeAt(mute, gather);
    if (!timeAt) return;
    const line = this.offsets(mute, gather)
      .map((offset, trace) => [trace, timeAt(offset)])
      .filter(([trace]) => gather.isLive(trace));
    if (!line.length) return;
    const edge = gather.span[mute.off ? 1 : 0];
    const across = [[-0.5, line[0][1]], ...line, [gather.count - 0.5, line.at(-1)[1]]];
    panel.line([[-0.5, edge], ...across, [gather.count - 0.5, edge]], { fill: "#ff3b1d30" });
    panel.line(across, { colour: COLOURS.pick, dashed: !this.handles(mute, gather).length });
  },

  options: (mute) => [
    `key: ${mute.key}`,
    ...["absolute", "off"].filter((name) => mute[name]).map((name) => `${name}: true`),
  ],

  write(mute) {
    const functions = inOrder(mute.functions).flatMap(([record, points]) => [
      `      - record: ${record}`,
      `        offsets: ${listed(points.map((point) => point[0]))}`,
      `        times_ms: ${listed(points.map((point) => point[1]))}`,
    ]);
    const options = this.options(mute).map((option) => `    ${option}`);
    return indented(["- mute:", ...options, "    functions:", ...functions], STEP_INDENT);
  },

  /** Writes the lines of time, offset and record that `mute -F` reads. */
  writeFlat(mute) {
    const rows = inOrder(mute.functions).flatMap(([record, points]) => {
      if (points.some((point) => point[1] < 0)) {
        throw new Error("a flat file cannot hold a negative time; use Save");
      }
      return [...points.map(([offset, time]) => `${time} ${offset} ${record}`), `-1 0 ${record}`];
    });
    const step = ["function_file: mute.txt", "flat: true", ...this.options(mute)].join(", ");
    return [`# mute: {${step}}`, ...rows, ""].join("\n");
  },

  read(text) {
    // A flat file states its options in a comment; in YAML a comment states nothing.
    const entries = yamlNumbers(text, ["record", "offsets", "times_ms"]);
    const option = (name) => yamlWord(entries.length ? bare(text) : text, name);
    const named = option("key") ?? PAGE.key;
    const key = PAGE.words.find((word) => word.toLowerCase() === named.toLowerCase());
    if (!key) throw new Error(`its key is "${named}", which these traces do not have`);
    if (entries.length) {
      requireOnly(text, [
        "mute",
        "key",
        "absolute",
        "off",
        "functions",
        "record",
        "offsets",
        "times_ms",
      ]);
    }
    const given = [];
    for (const [name, values] of entries) {
      if (!given.length || name in given.at(-1)) given.push({});
      given.at(-1)[name] = values;
    }
    if (given.length > 1 && !given.every((each) => each.record?.length)) {
      throw new Error("each of its functions needs a record");
    }
    const rows = entries.length
      ? given.flatMap((each) => pairedRows(each.record?.[0] ?? 0, each.offsets, each.times_ms))
      : flatRows(text).map(([time, offset, record]) => [record, offset, time]);
    const [absolute, off] = ["absolute", "off"].map((name) => option(name) === "true");
    return { key, absolute, off, functions: functionsFrom(rows, "offset") };
  },
};
