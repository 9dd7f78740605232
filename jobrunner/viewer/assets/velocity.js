// Picks stacking velocities on semblance: a function of time at any number of CDPs.
"use strict";

const VELOCITY_HEADINGS = [/^(cdp|cmp)/i, /^(time|t0|tnmo)/i, /^(vel|vrms|vnmo)/i];

const velocityTool = {
  name: "velocity",
  title: "Velocity",
  key: "v",
  hint: "Click the semblance peaks, and drag them until the events lie flat. In a job: nmo: {file: velocities.csv}",
  fileName: "velocities.csv",
  onSemblance: true,

  empty: () => ({ functions: {} }),
  isEmpty: ({ functions }) => !inOrder(functions).length,
  isPicked: ({ functions }, words) => functions[words.cdp ?? 0]?.length > 0,

  caution(picked, gather) {
    if (gather.file.vertical.quantity !== "time") return "These traces are not in time.";
    if (gather.cached("one-signed", null, () => !gather.samples.some((value) => value < 0))) {
      return "These do not look like seismic traces. For velan's picks, view its input and load them.";
    }
    if (!gather.hasOffsets) return "All offsets are alike here, so there is no moveout to measure.";
    const [low, high] = extent(gather.column("cdp").filter((_, trace) => gather.isLive(trace)));
    if (low < high) {
      return `This is no CDP gather; its picks go to CDP ${gather.typical("cdp")}. Sort by cdp and offset first.`;
    }
    return low ? "" : "The CDP number is 0, so all such records share one function.";
  },

  /** Returns the function that gives the velocity at a time as the nmo step does, or null. */
  velocityAt({ functions }, gather) {
    const around = neighbours(functions, gather.typical("cdp"));
    if (!around) return null;
    const [before, after, weight] = around;
    return (time) =>
      ((1 - weight) / interpolate(before, time) ** 2 + weight / interpolate(after, time) ** 2) **
      -0.5;
  },

  handles({ functions }, gather) {
    const points = functions[gather.typical("cdp")] ?? [];
    return points.map((point) => ({ point, points, place: [point[1], point[0]] }));
  },

  pointAt: (gather, [velocity, time]) => [
    Math.max(pickedTime(gather, time), 0),
    significant(velocity, 4),
  ],

  add({ functions }, gather, place) {
    putPoint((functions[gather.typical("cdp")] ??= []), this.pointAt(gather, place));
  },

  move(picked, gather, { points, point }, place) {
    movePoint(points, point, ...this.pointAt(gather, place));
  },

  adopt(picked, gather) {
    const cdp = gather.typical("cdp");
    const [velocityAt, around] = [
      this.velocityAt(picked, gather),
      neighbours(picked.functions, cdp),
    ];
    if (!around) return;
    const nearer = around[Math.round(around[2])];
    picked.functions[cdp] = nearer.map(([time]) => [time, significant(velocityAt(time), 4)]);
  },

  draw(picked, gather, panel) {
    const velocityAt = this.velocityAt(picked, gather);
    if (!velocityAt) return;
    const points = picked.functions[gather.typical("cdp")] ?? [];
    // Dix's interval velocities. A gap is a pair of picks that no earth can give.
    points.slice(1).forEach(([t1, v1], index) => {
      const [t0, v0] = points[index];
      const interval = Math.sqrt((v1 * v1 * t1 - v0 * v0 * t0) / (t1 - t0));
      if (interval)
        panel.line(
          [
            [interval, t0],
            [interval, t1],
          ],
          { colour: "#ffffffb0", width: 1 },
        );
    });
    const line = Array.from(panel.times(panel.height >> 1), (time) => [velocityAt(time), time]);
    panel.line(line, { colour: COLOURS.pick, dashed: !points.length });
  },

  write({ functions }) {
    const rows = inOrder(functions).flatMap(([cdp, points]) =>
      points.map((point) => `${cdp},${point}`),
    );
    return ["# startjob velocity table 1", "cdp,time_ms,velocity", ...rows, ""].join("\n");
  },

  read(text) {
    const rows = /\btnmo *=/.test(text) ? this.parameterRows(text) : this.tableRows(text);
    const faulty = rows.find(([, , velocity]) => velocity <= 0);
    if (faulty) throw new Error(`CDP ${faulty[0]} has a velocity of ${faulty[2]}`);
    const [latest, fastest] = [1, 2].map((column) => extent(rows.map((row) => row[column]))[1]);
    const { samples, interval } = PAGE.files[0];
    if (latest > 0 && latest < 20 && latest < (samples * interval) / 50) {
      throw new Error("its times look like seconds; give them in ms");
    }
    if (rows.length && fastest < 20)
      throw new Error("its velocities look like km/s; give them in m/s or ft/s");
    return { functions: functionsFrom(rows, "time") };
  },

  /** Reads a table with headings, or USP's flat lines of time, velocity and record. */
  tableRows(text) {
    const rows = tableRows(text);
    const columnsOf = ({ cells }) =>
      VELOCITY_HEADINGS.map((name) => cells.findIndex((cell) => name.test(cell)));
    const top = rows.findIndex((row) => !columnsOf(row).includes(-1));
    if (top < 0) return flatRows(text).map(([time, velocity, cdp]) => [cdp, time, velocity]);
    return rows
      .slice(top + 1)
      .map((row) => rowNumbers(row, columnsOf(rows[top]), rows[top].cells.length));
  },

  /** Reads Seismic Unix's cdp=, tnmo= and vnmo=, whose times are in seconds. */
  parameterRows(text) {
    const lists = (name) =>
      [...bare(text).matchAll(new RegExp(`\\b${name} *=([^a-z]*(?:e[-+]?\\d[^a-z]*)*)`, "g"))].map(
        (found) => numbersIn(found[1]),
      );
    const [cdps, times, velocities] = [lists("cdp").flat(), lists("tnmo"), lists("vnmo")];
    if (times.length !== Math.max(cdps.length, 1))
      throw new Error("it needs one tnmo= for each CDP");
    return times.flatMap((seconds, index) =>
      pairedRows(
        cdps[index] ?? 0,
        seconds.map((time) => significant(1000 * time, 12)),
        velocities[index],
      ),
    );
  },
};
