// The words round the picture. Names and headers only ever go in as text, never as markup.
"use strict";

function made(tag, ...children) {
  const node = document.createElement(tag);
  node.append(...children);
  return node;
}

function say(text, isFault = false) {
  element("message").textContent = text;
  element("message").classList.toggle("warning", isFault);
}

function showCaption(selected) {
  if (!selected) {
    element("caption").replaceChildren(
      `${PAGE.files[settings.file].name} has no record ${settings.record}`,
    );
    return;
  }
  const { gather } = selected.shown;
  const key = gather.file.key;
  const keyed = key in gather.words && key !== "RecNum" && !Array.isArray(gather.words[key]);
  const facts = [
    gather.file.isStack
      ? "the whole line"
      : `record ${gather.number}${keyed ? `, ${key} ${gather.words[key]}` : ""}`,
    `${gather.count} trace${gather.count > 1 ? "s" : ""}`,
    settings.agc ? "AGC for display" : `clipped at ±${significant(selected.clip, 3)}`,
    ...selected.remarks,
  ];
  element("caption").replaceChildren(made("b", selected.name), ` · ${facts.join(" · ")}`);
}

/** Describes the sample under the mouse. On a flattened gather that is the one moved there. */
function sampleFacts(gather, [x, time]) {
  const trace = gather.nearest(x);
  const velocityAt = gather.isLive(trace) && flattening(gather);
  const recorded = velocityAt
    ? Math.hypot(time, (1000 * gather.offsets[trace]) / velocityAt(time))
    : time;
  const sample = Math.round((recorded - gather.starts[trace]) / gather.interval);
  const value = gather.trace(trace)[sample];
  const { quantity, unit, scale, shift } = gather.file.vertical;
  return [
    `trace ${1 + trace * gather.stride}${gather.isLive(trace) ? "" : ` (${gather.kinds[trace]})`}`,
    `offset ${significant(gather.offsets[trace], 7)}`,
    `${roundedTo(shift + scale * time, (scale * gather.interval) / 2)} ${unit || `in ${quantity}`}`,
    ...(value === undefined ? [] : [`sample ${sample + 1}`, `amplitude ${significant(value, 3)}`]),
  ];
}

function semblanceFacts(shown, [velocity, time]) {
  const { values, rows, span } = scanOf(shown);
  const cell = (value, low, high, count) =>
    clamp(Math.floor(((value - low) / (high - low)) * count), 0, count - 1);
  const column = cell(velocity, settings.slowest, settings.fastest, values.length / rows);
  return [
    `${significant(velocity, 4)} ${PAGE.speedUnit}`,
    `${pickedTime(shown.gather, time)} ms`,
    `semblance ${values[column * rows + cell(time, ...span, rows)].toFixed(2)}`,
  ];
}

function showReadout(selected) {
  const { panel, place } = pointer;
  let facts = [];
  if (selected && place && panel === gatherPanel) {
    const { gather } = selected.shown;
    facts = sampleFacts(gather, place);
    const rows = Object.keys(gather.words).map((word) => [
      word,
      gather.column(word)[gather.nearest(place[0])],
    ]);
    element("header").replaceChildren(
      ...rows.flatMap(([word, value]) => [made("dt", word), made("dd", value)]),
    );
  } else if (selected && place && currentTool().onSemblance) {
    facts = semblanceFacts(selected.shown, place);
  }
  element("readout").textContent = facts.join(" · ");
}

function showTool(selected) {
  const [tool, picked] = [currentTool(), currentPicks()];
  const gather = selected?.shown.gather;
  for (const node of document.querySelectorAll("[data-tool]")) {
    node.hidden = !node.dataset.tool.split(" ").includes(tool.name);
  }
  const lost = picks.isKept ? "" : "This browser will not keep picks over a reload, so save them. ";
  element("hint").textContent = tool.hint;
  element("caution").textContent = lost + ((gather && tool.caution?.(picked, gather)) || "");
  const isEmpty = tool.isEmpty(picked);
  const text = isEmpty ? "" : tool.write(picked);
  if (element("text").value !== text) element("text").value = text;
  for (const id of ["save", "saveFlat", "clear"]) element(id).disabled = isEmpty;
  element("adopt").disabled = isEmpty || !gather || tool.handles(picked, gather).length > 0;
  element("undo").disabled = !picks.canUndo;
  element("redo").disabled = !picks.canRedo;
}

/** Makes every control show its setting, but for a number that is being typed. */
function showControls() {
  const { absolute, off } = picks.now.mute;
  const values = { ...settings, absolute, off, slider: RECORDS.indexOf(settings.record) };
  for (const input of document.querySelectorAll("input")) {
    if (input.type === "checkbox") input.checked = values[input.id];
    else if (input.id in values && (input !== document.activeElement || input.type === "range")) {
      input.value = values[input.id];
    }
  }
  const press = (id, isPressed) =>
    [...element(id).children].forEach((button, index) =>
      button.setAttribute("aria-pressed", isPressed(index)),
    );
  press("tools", (index) => TOOLS[index] === currentTool());
  press("files", (index) => index === (settings.difference ? PAGE.files.length : settings.file));
  element("previous").disabled = values.slider === 0;
  element("next").disabled = values.slider === RECORDS.length - 1;
}
