// Reads the text of saved picks. What cannot be understood throws an Error that says why.
"use strict";

const NUMBER = /[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?/gi;

/** Decodes a file as UTF-8, or as UTF-16 if it starts with that mark. */
function decodeText(buffer) {
  const mark = new Uint8Array(buffer.slice(0, 2)).join();
  const encoding = { "255,254": "utf-16le", "254,255": "utf-16be" }[mark] ?? "utf-8";
  return new TextDecoder(encoding)
    .decode(buffer)
    .normalize("NFKC")
    .replace(/\r\n?/g, "\n")
    .replace(/\x1a\s*$/, "");
}

/** Drops comments, quotes and a chat's code fences, none of which bears on a pick. */
const bare = (text) => text.replace(/(^|\s)(#|```).*/g, "$1").replace(/["']/g, "");
const numbersIn = (text) => (text.match(NUMBER) ?? []).map(Number);
const listed = (values) => `[${values.join(", ")}]`;

/** Lists [key, numbers] for each of these YAML keys in the text, in flow or in block style. */
function yamlNumbers(text, keys) {
  const entry = new RegExp(`\\b(${keys.join("|")}) *:((?:[-+\\d\\s.,[\\]]|(?<=\\d)e)*)`, "gi");
  return [...bare(text).matchAll(entry)].map((found) => [
    found[1].toLowerCase(),
    numbersIn(found[2]),
  ]);
}

/** Returns the word that follows a YAML key, in lower case; undefined if the key is absent. */
function yamlWord(text, key) {
  return text.match(new RegExp(`\\b${key} *: *["']?(\\w*)`, "i"))?.[1].toLowerCase();
}

/** Refuses YAML that has keys which the page would drop on saving. */
function requireOnly(text, keys) {
  for (const [, key] of bare(text).matchAll(/\b([a-z_]+) *:/gi)) {
    if (!keys.includes(key.toLowerCase())) {
      throw new Error(`it has "${key}", which cannot be picked here; load only what Save wrote`);
    }
  }
}

/** Splits a table into {line, cells}, leaving out comments and empty rows. */
function tableRows(text) {
  const lines = bare(text).split("\n");
  const separator = [/;/, /\t/, /,/].find((mark) =>
    mark.test(lines.findLast((line) => /\d/.test(line)) ?? ""),
  );
  return lines
    .map((line, index) => {
      const cells = line
        .trim()
        .split(separator ?? /\s+/)
        .map((cell) => cell.trim());
      while (cells.at(-1) === "") cells.pop();
      return { line: index + 1, cells };
    })
    .filter((row) => row.cells.length);
}

/** Reads these cells of a row as numbers. A comma that did not part the cells is a decimal one. */
function rowNumbers({ line, cells }, columns, most = Infinity) {
  if (cells.length > most) {
    throw new Error(`line ${line} has ${cells.length} cells, not ${most}; drop thousands commas`);
  }
  return columns.map((column) => {
    const value = cells[column] ? Number(cells[column].replace(",", ".")) : NaN;
    if (!Number.isFinite(value))
      throw new Error(`line ${line} has no number in column ${column + 1}`);
    return value;
  });
}

/** Gathers [place, x, y] rows into functions by place. */
function functionsFrom(rows, xName) {
  const functions = {};
  for (const [place, x, y] of rows) {
    const points = (functions[place] ??= []);
    if (points.some((point) => point[0] === x && point[1] !== y)) {
      throw new Error(`the function at ${place} has two values at ${xName} ${x}`);
    }
    putPoint(points, [x, y]);
  }
  if (!rows.length) throw new Error("it holds no picks");
  return functions;
}

/** Pairs two lists as [place, x, y] rows. */
function pairedRows(place, xs, ys) {
  if (xs?.length !== ys?.length)
    throw new Error(`the lists of the function at ${place} differ in length`);
  return xs.map((x, index) => [place, x, ys[index]]);
}

/** Reads a flat file's "time, value, place" lines as rows. A negative time ends a function. */
function flatRows(text) {
  const rows = tableRows(text);
  if (rows.length && rows[0].cells.every((cell) => !numbersIn(cell).length)) rows.shift();
  return rows
    .filter((row) => rowNumbers(row, [0])[0] >= 0)
    .map((row) => rowNumbers(row, [0, 1, 2], 3));
}
