// The outlines in view, fetched as the view moves, and the pens that draw over the section.

// Yellow, sky blue and white stay apart for colour-blind users; the dark rim keeps them visible on bright metal.
export const COLOURS = { automatic: "#ffe91f", reviewed: "#2fc4ff", active: "#ffffff" };

export function toPath(rings, close = true) {
  const path = new Path2D();
  for (const ring of rings) {
    ring.forEach(([x, y], index) => (index ? path.lineTo(x, y) : path.moveTo(x, y)));
    if (close) path.closePath();
  }
  return path;
}

export function stroke(context, path, zoom, colour, { width = 1.5, dotted = false, rim = true } = {}) {
  context.lineJoin = "bevel";
  context.setLineDash(dotted ? [3 / zoom, 4 / zoom] : []);
  for (const [pen, extra] of rim ? [["#000000a0", 1.5], [colour, 0]] : [[colour, 0]]) {
    context.strokeStyle = pen;
    context.lineWidth = (width + extra) / zoom;
    context.stroke(path);
  }
}

export class Outlines {
  shown = [];
  complete = true;
  onLoad = () => {};
  #asked = 0;
  #answered = 0;
  #timer = 0;
  #probe = document.createElement("canvas").getContext("2d");

  constructor(viewer) {
    this.viewer = viewer;
  }

  loadSoon() {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.load().catch(() => {}), 100);
  }

  // Resolves once the outlines on show are at least as new as this call.
  async load() {
    clearTimeout(this.#timer);
    const ticket = ++this.#asked;
    const [left, top, right, bottom] = this.viewer.bounds;
    const response = await fetch(`outlines?${new URLSearchParams({ left, top, right, bottom, zoom: this.viewer.zoom })}`);
    const reply = await response.json();
    if (ticket < this.#answered || !response.ok) return;
    this.#answered = ticket;
    this.shown = reply.outlines.map((outline) => ({ ...outline, path: toPath(outline.rings) }));
    this.complete = reply.complete;
    this.checked = toPath(reply.checked);
    this.viewer.repaint();
    this.onLoad(reply.revision);
  }

  at([x, y]) {
    return this.shown.find(({ path }) => this.#probe.isPointInPath(path, x, y, "evenodd"));
  }

  paint(context, selected) {
    const { zoom } = this.viewer;
    const crowded = this.shown.length > 600;
    if (this.checked) stroke(context, this.checked, zoom, COLOURS.reviewed, { width: 1, dotted: true });
    for (const { path, reviewed, included } of this.shown) {
      const colour = reviewed ? COLOURS.reviewed : COLOURS.automatic;
      stroke(context, path, zoom, colour, { dotted: !included, width: crowded ? 1 : 1.5, rim: !crowded });
    }
    for (const { key, path } of this.shown) {
      if (selected.has(key)) stroke(context, path, zoom, COLOURS.active, { width: 3.5 });
    }
  }
}
