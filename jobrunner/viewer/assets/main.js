// Connects the buttons and keys to what they do, and draws the page.
"use strict";

const CLIP_STEPS = [50, 70, 80, 90, 95, 98, 99, 99.5, 99.9, 100];
let isDrawPending = false;

function draw() {
  isDrawPending = false;
  const selected = drawScene(pointer);
  showCaption(selected);
  showReadout(selected);
  showTool(selected);
  showControls();
}

/** Draws at the next frame, once, however many events come before it. */
function drawSoon() {
  if (!isDrawPending) requestAnimationFrame(draw);
  isDrawPending = true;
}

/** Runs what a button or key asks for, keeps the result, and shows any fault. */
async function act(action) {
  say("");
  if (action !== deletePick) letGo();
  try {
    const waiting = action();
    if (waiting instanceof Promise) await waiting;
  } catch (error) {
    say(error.message, true);
  }
  picks.commit();
  remember("settings", settings);
  drawSoon();
}

/** Tells whether the record of this number has picks of the current tool. */
function isPicked(number) {
  const record = PAGE.files[settings.file].records.find((each) => each.number === number);
  return record && currentTool().isPicked?.(currentPicks(), record.words);
}

/** Steps to the next record in a direction, or to the next that has picks of the current tool. */
function step(direction, toPicked = false) {
  const ahead = RECORDS.filter(
    (number) => (number - settings.record) * direction > 0 && (!toPicked || isPicked(number)),
  );
  settings.record = ahead.at(direction > 0 ? 0 : -1) ?? settings.record;
}

function nearest(numbers, wanted) {
  const distance = (number) => Math.abs(number - wanted);
  return numbers.reduce((best, number) => (distance(number) < distance(best) ? number : best));
}

function goToRecord(wanted) {
  settings.record = nearest(RECORDS, wanted);
  if (settings.record !== wanted)
    say(`The page does not hold record ${wanted}; this is the nearest.`, true);
}

function showFile(index) {
  if (index < PAGE.files.length) Object.assign(settings, { file: index, difference: false });
}

function stepClip(direction) {
  const beyond = CLIP_STEPS.filter((percent) => (percent - settings.clipPercent) * direction > 0);
  settings.clipPercent = beyond.at(direction > 0 ? 0 : -1) ?? settings.clipPercent;
}

function download(name, text) {
  const link = Object.assign(made("a"), {
    download: name,
    href: URL.createObjectURL(new Blob([text])),
  });
  link.click();
  say(`Saved as ${name}, among the browser's downloads.`);
}

function save() {
  const tool = currentTool();
  if (!tool.isEmpty(currentPicks())) download(tool.fileName, tool.write(currentPicks()));
}

/** Replaces the current tool's picks by those in a file. Undo brings the old ones back. */
async function load(file) {
  const tool = currentTool();
  if (!tool.read) throw new Error("Choose the kind of picks first, and then load them.");
  try {
    picks.now[tool.name] = tool.read(decodeText(await file.arrayBuffer()));
  } catch (error) {
    throw new Error(`${file.name} was not loaded as ${tool.name} picks: ${error.message}.`);
  }
  if (tool === velocityTool) {
    const [low, high] = extent(
      Object.values(picks.now.velocity.functions)
        .flat()
        .map((point) => point[1]),
    );
    if (low <= settings.slowest) settings.slowest = significant(0.8 * low, 2);
    if (high >= settings.fastest) settings.fastest = significant(1.2 * high, 2);
  }
  const picked = RECORDS.filter(isPicked);
  if (picked.length) settings.record = nearest(picked, settings.record);
  say(`Loaded ${file.name}.`);
}

/** Takes a typed number, if the setting can have it. */
function setNumber(name, value) {
  const { slowest, fastest } = { ...settings, [name]: value };
  if (!(value > 0) || (name === "clipPercent" && value > 100)) {
    throw new Error(`Give a number above 0${name === "clipPercent" ? " and up to 100" : ""}.`);
  }
  settings[name] = value;
  // The two ends are typed one after the other, so the first may pass the second.
  if (slowest >= fastest)
    Object.assign(settings, name === "slowest" ? { fastest: 2 * value } : { slowest: value / 2 });
}

const toggle = (name) => () => (settings[name] = !settings[name]);
const onGather = (method) => () =>
  currentGather() && currentTool()[method]?.(currentPicks(), currentGather());

const BUTTONS = {
  previous: () => step(-1),
  next: () => step(1),
  whole: () =>
    [timeSpan, gatherPanel.across, semblancePanel.across].forEach((span) => span.reset()),
  another: onGather("another"),
  adopt: onGather("adopt"),
  save,
  saveFlat: () => download("mute.txt", muteTool.writeFlat(picks.now.mute)),
  load: () => currentTool().read && element("chooser").click(),
  undo: () => picks.travel(-1),
  redo: () => picks.travel(1),
  clear: () => (picks.now[settings.tool] = currentTool().empty()),
};

const INPUTS = {
  slider: (input) => (settings.record = RECORDS[input.valueAsNumber]),
  record: (input) => goToRecord(input.valueAsNumber || settings.record),
  absolute: (input) => muteTool.setAbsolute(picks.now.mute, input.checked),
  off: (input) => (picks.now.mute.off = input.checked),
  chooser: (input) => input.files.length && load(input.files[0]).finally(() => (input.value = "")),
};

const KEYS = {
  arrowleft: (event) => step(-1, event.shiftKey),
  arrowright: (event) => step(1, event.shiftKey),
  home: () => goToRecord(RECORDS[0]),
  end: () => goToRecord(RECORDS.at(-1)),
  f: () => showFile((settings.file + 1) % PAGE.files.length),
  d: () => (settings.difference = !settings.difference && PAGE.files.length > 1),
  w: toggle("wiggle"),
  a: toggle("agc"),
  n: toggle("flatten"),
  "+": () => stepClip(-1),
  "=": () => stepClip(-1),
  "-": () => stepClip(1),
  0: BUTTONS.whole,
  c: BUTTONS.adopt,
  enter: BUTTONS.another,
  s: save,
  o: BUTTONS.load,
  delete: deletePick,
  backspace: deletePick,
  ...Object.fromEntries(TOOLS.map((tool) => [tool.key, () => (settings.tool = tool.name)])),
  ...Object.fromEntries(PAGE.files.map((_, index) => [index + 1, () => showFile(index)])),
};
const CONTROL_KEYS = {
  z: (event) => picks.travel(event.shiftKey ? 1 : -1),
  y: BUTTONS.redo,
  s: save,
};

function onKey(event) {
  const { target } = event;
  const key = event.key.toLowerCase();
  if (target.type === "number" && key === "enter") target.blur();
  if (target.type === "number" || event.altKey || (target.tagName === "BUTTON" && key === "enter"))
    return;
  const action = (event.ctrlKey || event.metaKey ? CONTROL_KEYS : KEYS)[key];
  if (!action) return;
  event.preventDefault();
  act(action === deletePick ? action : () => action(event));
}

function addButton(parent, label, key, action) {
  const button = made("button", made("span", label), " ", made("kbd", key));
  button.title = label;
  button.addEventListener("click", () => act(action));
  element(parent).append(button);
}

function start() {
  PAGE.files.forEach((file, index) =>
    addButton("files", file.name, index + 1, () => showFile(index)),
  );
  if (PAGE.files.length > 1) addButton("files", "difference", "D", KEYS.d);
  for (const tool of TOOLS) addButton("tools", tool.title, tool.key.toUpperCase(), KEYS[tool.key]);
  for (const [id, action] of Object.entries(BUTTONS))
    element(id).addEventListener("click", () => act(action));
  for (const input of document.querySelectorAll("input")) {
    const set =
      input.type === "number"
        ? () => setNumber(input.id, input.valueAsNumber)
        : () => (settings[input.id] = input.checked);
    input.addEventListener(input.type === "range" ? "input" : "change", () =>
      act(() => (INPUTS[input.id] ?? set)(input)),
    );
  }
  element("slider").max = RECORDS.length - 1;
  element("notes").append(...PAGE.notes.map((note) => made("li", note)));
  element("speedUnit").textContent = PAGE.speedUnit;

  for (const panel of [gatherPanel, semblancePanel]) watchPointer(panel, drawSoon);
  document.addEventListener("keydown", onKey);
  document.addEventListener("dragover", (event) => event.preventDefault());
  document.addEventListener("drop", (event) => {
    event.preventDefault();
    const [file] = event.dataTransfer.files;
    if (file) act(() => load(file));
  });
  window.addEventListener("storage", (event) => {
    if (event.key !== `${STORE_NAME}-picks`) return;
    letGo();
    picks.refresh();
    drawSoon();
  });
  new ResizeObserver(drawSoon).observe(element("panels"));
  draw();
}

start();
