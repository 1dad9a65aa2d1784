// What is under the pointer, and zooming with two fingers.

const REACH = 7; // How many pixels from a reading the pointer still finds it.

class Pointer {
  constructor(map) {
    this.map = map;
    this.readout = byId("readout");
    this.fingers = new Map();
    const { node } = map;
    node.addEventListener("pointermove", (event) => this.moved(event));
    node.addEventListener("pointerdown", (event) => {
      if (event.pointerType === "touch") this.fingers.set(event.pointerId, event);
      this.show(event);
    });
    node.addEventListener("pointerleave", (event) => event.pointerType === "touch" || this.hide());
    for (const type of ["pointerup", "pointercancel"]) {
      window.addEventListener(type, (event) => this.fingers.delete(event.pointerId));
    }
    // Plotly would take a pinch for a pan.
    for (const type of ["touchstart", "touchmove"]) {
      const keep = (event) => event.touches.length > 1 && (event.stopPropagation(), event.preventDefault());
      node.addEventListener(type, keep, { capture: true, passive: false });
    }
  }

  hide() {
    this.readout.hidden = true;
  }

  moved(event) {
    if (!event.buttons) return this.show(event);
    this.hide();
    if (this.fingers.size !== 2 || !this.fingers.has(event.pointerId)) return;
    const apart = ([a, b]) => Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY) || 1;
    const before = apart(this.fingers.values());
    this.fingers.set(event.pointerId, event);
    this.map.zoom(before / apart(this.fingers.values()));
  }

  show(event) {
    const frame = this.map.node.getBoundingClientRect();
    const [left, top] = [event.clientX - frame.left, event.clientY - frame.top];
    const point = this.map.pointAt(left, top);
    const lines = point ? [...this.cellLines(point), ...this.readingLines(point)] : [];
    if (!lines.length) return this.hide();
    const { readout } = this;
    readout.replaceChildren(...lines);
    readout.hidden = false;
    // Above the pointer if there is room, where a finger does not cover it.
    const above = top - readout.offsetHeight - 16;
    readout.style.left = `${Math.max(Math.min(left + 14, frame.width - readout.offsetWidth), 0)}px`;
    readout.style.top = `${above >= 0 ? above : top + 22}px`;
  }

  cellLines({ x, y }) {
    const { map } = this;
    const { data } = map;
    const cell = map.cellAt(x, y);
    if (!Number.isFinite(map.valueOf(data.response, cell)) || (data.atSea && map.isLand(x, y))) return [];
    const text = (key) => {
      const { units } = data.layers.find((layer) => layer.key === key);
      return `${fixed(map.valueOf(key, cell), placesOf(map.frame.stack.layers[key].step))} ${units}`.trim();
    };
    const errorKey = `${data.response}_standard_error`;
    const lines = [element("div", text(data.response), "value")];
    if (errorKey in map.frame.stack.layers) lines.push(element("div", `Standard error ${text(errorKey)}`));
    const { key, title } = map.layer;
    if (key !== data.response && key !== errorKey) lines.push(element("div", `${title} ${text(key)}`));
    const [east, north] = [data.cellX.values[cell], data.cellY.values[cell]];
    const places = placesOf(data.cellX.step);
    const place =
      data.axes === "plain"
        ? `x ${fixed(east, places)}, y ${fixed(north, places)}`
        : `${latitude(north, 2)}, ${longitude(east, 2)}`;
    const far = map.valueOf("relative_error", cell) > data.unsupported ? " · far from the readings" : "";
    return [...lines, element("div", place + far, "aside")];
  }

  readingLines({ x, y, perPixelX, perPixelY }) {
    const { tracks, layers } = this.map.data;
    let [nearest, least] = [-1, REACH];
    for (const i of this.map.readings) {
      const distance = Math.hypot((tracks.x.values[i] - x) / perPixelX, (tracks.y.values[i] - y) / perPixelY);
      // A spike among other readings is what the reader is pointing at.
      const score = distance < REACH && tracks.spike.values[i] ? distance - REACH : distance;
      if (score < least) [nearest, least] = [i, score];
    }
    if (nearest < 0) return [];
    const value = tracks.value?.values[nearest];
    const about = [
      Number.isFinite(value) && `read ${fixed(value, placesOf(tracks.value.step))} ${layers[0].units}`.trim(),
      tracks.minute && `${new Date(tracks.minute.values[nearest] * 6e4).toISOString().slice(0, 16).replace("T", " ")} UTC`,
      tracks.spike.values[nearest] && "a spike, given no weight",
    ];
    return [
      element("div", tracks.names ? tracks.names[tracks.track.values[nearest]] : "Site", "reading"),
      element("div", about.filter(Boolean).join(" · "), "aside"),
    ];
  }
}
