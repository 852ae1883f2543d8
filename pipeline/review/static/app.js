// Joins the viewer, the tools and the server. The server holds the truth: the page shows only what is on disk.

import { COLOURS, Outlines, stroke, toPath } from "./outlines.js";
import { button, byId, element, showNumbers, showProblem, showQueue, showScale } from "./panel.js";
import { Pointer } from "./pointer.js";
import { Viewer } from "./viewer.js";

const TRACE_HINT = "Drag round the chondrule, or click its corners and press Enter. Space+drag pans; Esc cancels.";
const HINTS = {
  draw: TRACE_HINT,
  redraw: TRACE_HINT,
  trace: TRACE_HINT,
  split: "Drag a line right across the outline. Esc cancels.",
  merge: "Click the outline to join it with. Esc cancels.",
};
const NO_SERVER = "The review server does not answer, so that may not have been saved; everything before it was. " +
  "If chondro review has stopped, start it again and open the new address.";

let state = await (await fetch("state")).json();
if (state.error) {
  showProblem(state.error);
  throw new Error(state.error);
}
let tool = null;
let selected = new Set();
let visited = null; // The queue entry on show.
let busy = false;
let hidden = false;

const viewer = new Viewer(byId("section"), state.pyramid);
const outlines = new Outlines(viewer);
const pointer = new Pointer(viewer);
const auditing = () => document.body.dataset.mode === "audit";

function render() {
  const { point } = state.audit;
  const enabled = {
    keep: selected.size, reject: selected.size, redraw: selected.size, merge: selected.size,
    next: state.queue.length, previous: state.queue.length, undo: state.can_undo, redo: state.can_redo,
    confirm: point?.rings, trace: point, matrix: point, outside: point, update: state.report_due && !busy,
  };
  for (const [command, allowed] of Object.entries(enabled)) button(command).disabled = !allowed;
  const pressed = { check: !auditing(), audit: auditing(), hide: hidden };
  for (const command of Object.keys(HINTS)) pressed[command] = tool === command;
  for (const [command, down] of Object.entries(pressed)) button(command).setAttribute("aria-pressed", down);
  document.body.toggleAttribute("data-tool", Boolean(tool));
  document.body.setAttribute("aria-busy", busy);
  byId("hint").textContent = hint();
  viewer.repaint();
}

function hint() {
  if (tool) return HINTS[tool];
  if (auditing()) return "Judge the spot at the centre of the cross. Scroll to zoom, drag to pan.";
  const one = selected.size === 1 && outlines.shown.find(({ key }) => selected.has(key));
  if (one) return `${one.id ? `No. ${one.id}, ` : ""}${one.diameter} across${one.included ? "" : "; not in the averages"}. Shift+click selects more.`;
  if (selected.size) return `${selected.size} selected.`;
  return outlines.complete ? "Click an outline to select it. Scroll to zoom, drag to pan."
    : "Only the largest outlines are shown. Zoom in to see them all.";
}

function select(keys, entry = null) {
  selected = new Set(keys);
  visited = entry;
  showQueue(state.queue, selected, visit);
  render();
}

function useTool(name) {
  tool = name === tool ? null : name;
  pointer.trace(Boolean(tool) && tool !== "merge");
  render();
}

function visit(entry) {
  if (!entry) return;
  useTool(null);
  select([entry.key], entry);
  viewer.show(entry.view);
}

function step(by) {
  const at = state.queue.findIndex(({ key }) => selected.has(key));
  visit(state.queue.at(at < 0 ? 0 : (at + by) % state.queue.length));
}

function showPoint() {
  if (auditing() && state.audit.point) viewer.show(state.audit.point.view);
}

async function adopt(fresh) {
  if (JSON.stringify(fresh.pyramid) !== JSON.stringify(state.pyramid)) return location.reload();
  const pointMoved = String(fresh.audit.point?.at) !== String(state.audit.point?.at);
  state = fresh;
  showNumbers(state);
  useTool(null);
  select([]);
  if (pointMoved) showPoint();
  await outlines.load();
}

// Resolves to whether the action was saved.
async function act(action, details = {}) {
  if (busy) return false;
  busy = true;
  showProblem(null);
  render();
  try {
    const body = JSON.stringify({ action, revision: state.revision, ...details });
    const response = await fetch("act", { method: "POST", headers: { "Content-Type": "application/json" }, body });
    const reply = await response.json();
    if (response.ok) await adopt(reply);
    else showProblem(reply.error);
    if (response.status === 409) await adopt(await (await fetch("state")).json());
    return response.ok;
  } catch {
    showProblem(NO_SERVER);
    return false;
  } finally {
    busy = false;
    render();
  }
}

// A verdict on a queue entry goes straight on to the next, so that checking takes one key per object.
async function judge(action) {
  const place = state.queue.indexOf(visited);
  if (await act(action, { keys: [...selected] }) && place >= 0) visit(state.queue[place] ?? state.queue[0]);
}

async function retrace(action) {
  if (await act(action) && state.touched) {
    setMode(state.touched.mode);
    const [left, top, right, bottom] = viewer.bounds;
    const [x0, y0, x1, y1] = state.touched.view;
    const [x, y] = [(x0 + x1) / 2, (y0 + y1) / 2];
    if (x < left || x > right || y < top || y > bottom) viewer.show(state.touched.view);
  }
}

function setMode(mode) {
  document.body.dataset.mode = mode;
  history.replaceState(null, "", `#${mode}`);
  useTool(null);
  showPoint();
}

function setChannel(index) {
  viewer.channel = byId("channel").selectedIndex = index % state.pyramid.channels.length;
  viewer.repaint();
}

const commands = {
  check: () => setMode("check"),
  audit: () => setMode("audit"),
  channel: () => setChannel(viewer.channel + 1),
  hide: () => { hidden = !hidden; render(); },
  fit: () => viewer.showAll(),
  undo: () => (pointer.points.length ? pointer.trace(true) : retrace("undo")),
  redo: () => retrace("redo"),
  keep: () => judge("keep"),
  reject: () => judge("reject"),
  draw: () => useTool("draw"),
  redraw: () => useTool("redraw"),
  split: () => useTool("split"),
  merge: () => (selected.size > 1 ? act("merge", { keys: [...selected] }) : useTool("merge")),
  checked: () => act("checked", { points: [viewer.bounds.slice(0, 2), viewer.bounds.slice(2)] }),
  next: () => step(1),
  previous: () => step(-1),
  confirm: () => act("confirm"),
  trace: () => useTool("trace"),
  matrix: () => act("matrix"),
  outside: () => act("outside"),
  update: async () => {
    byId("saved").textContent = "Updating the table, the labels and the report…";
    if (!await act("update")) showNumbers(state);
  },
};

const pan = (right, down) => viewer.moveTo(viewer.x + 120 * right / viewer.zoom, viewer.y + 120 * down / viewer.zoom);
const viewKeys = {
  escape: () => { showProblem(null); if (tool) useTool(null); else select([]); },
  "+": () => viewer.zoomBy(1.4),
  "=": () => viewer.zoomBy(1.4),
  "-": () => viewer.zoomBy(1 / 1.4),
  arrowleft: () => pan(-1, 0),
  arrowright: () => pan(1, 0),
  arrowup: () => pan(0, -1),
  arrowdown: () => pan(0, 1),
};
const tracingKeys = {
  enter: () => pointer.finish(),
  backspace: () => { pointer.points.pop(); viewer.repaint(); },
  delete: () => pointer.trace(true),
};

addEventListener("keydown", (event) => {
  if (event.altKey || event.target.matches("select, input")) return;
  const key = event.key.toLowerCase();
  const shifted = event.shiftKey && /^[a-z]$/.test(key); // Some keyboards need Shift for digits and signs.
  const chord = `${event.ctrlKey || event.metaKey ? "ctrl+" : ""}${shifted ? "shift+" : ""}${key}`;
  const direct = (pointer.tracing && tracingKeys[chord]) || viewKeys[chord];
  const otherMode = auditing() ? ".check-only" : ".audit-only";
  const bound = [...document.querySelectorAll("[data-keys]")]
    .find((each) => each.dataset.keys.split(" ").includes(chord) && !each.closest(otherMode));
  if (direct || bound) event.preventDefault();
  if (direct) direct();
  else if (!event.repeat) bound?.click(); // A held key must not answer for objects that nobody has seen.
});

for (const [name, command] of Object.entries(commands)) {
  button(name).addEventListener("click", () => { if (!busy) command(); });
}
byId("channel").append(...state.pyramid.channels.map((label) => element("option", label)));
byId("channel").addEventListener("change", ({ target }) => {
  setChannel(target.selectedIndex);
  target.blur();
});
byId("find").addEventListener("change", async ({ target }) => {
  const number = target.value.replace(/\D/g, "");
  target.value = "";
  target.blur();
  if (!number) return;
  const reply = await fetch(`object/${number}`).then((response) => response.json(), () => ({ error: NO_SERVER }));
  showProblem(reply.error);
  if (!reply.error) visit(reply);
});

pointer.onClick = (at, event) => {
  if (auditing() || busy) return;
  showProblem(null);
  const key = outlines.at(at)?.key;
  if (key === undefined) return event.shiftKey || tool ? undefined : select([]);
  if (tool === "merge") return selected.has(key) ? undefined : act("merge", { keys: [...selected, key] });
  if (!event.shiftKey) return select([key]);
  select(selected.delete(key) ? selected : [...selected, key]);
};
pointer.onTraced = async (points) => {
  if (!busy && !await act(tool, { points, keys: [...selected] })) pointer.trace(pointer.tracing);
};

function paintPoint(context, { at: [x, y], rings }) {
  if (rings && !hidden) stroke(context, toPath(rings), viewer.zoom, COLOURS.automatic, { width: 2, dotted: Boolean(tool) });
  const arms = [[1, 0], [-1, 0], [0, 1], [0, -1]]
    .map(([dx, dy]) => [5, 24].map((reach) => [x + dx * reach / viewer.zoom, y + dy * reach / viewer.zoom]));
  stroke(context, toPath(arms, false), viewer.zoom, COLOURS.reviewed, { width: 3 });
}

viewer.paintOver = (context) => {
  if (auditing() && state.audit.point) paintPoint(context, state.audit.point);
  if (!auditing() && !hidden) outlines.paint(context, selected);
  if (pointer.points.length) {
    const line = toPath([[...pointer.points, pointer.hover ?? pointer.points.at(-1)]], false);
    stroke(context, line, viewer.zoom, COLOURS.reviewed, { width: 2 });
  }
};
viewer.onMove = () => {
  showScale(state.pyramid.pixel_size_um / viewer.zoom);
  outlines.loadSoon();
  sessionStorage.setItem(location.pathname, JSON.stringify([viewer.x, viewer.y, viewer.zoom]));
};
outlines.onLoad = async (revision) => {
  // Another tab, or a new run, has changed the outlines.
  if (revision !== state.revision && !busy) {
    const response = await fetch("state");
    if (response.ok) await adopt(await response.json());
  }
  render();
};

const lastView = JSON.parse(sessionStorage.getItem(location.pathname));
if (lastView) viewer.moveTo(...lastView);
else viewer.showAll();
setMode(location.hash === "#audit" ? "audit" : "check");
busy = true;
await adopt(state);
busy = false;
render();
