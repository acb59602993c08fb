// The topology: links between nodes on a canvas, and tiles for links that have no end nodes.

import { element, find, opener, theme, update } from "./dom.js";
import { buys, linkNotes, load, percent, priceInWords, utilisation } from "./format.js";
import { layOut } from "./layout.js";

/** @typedef {import("./api.js").Message} Message */
/** @typedef {import("./main.js").LiveModel} Model */

const SHADES = 24;
const MAX_TILES = 18;
const MAX_LABELS = 60;
const MARGIN = 44;

export class Topology {
  #canvas = find("#map canvas");
  /** @type {Map<string, import("./layout.js").Place>} */
  #places = new Map();
  #shape = -1;
  #unit = "";
  #view = { zoom: 1, x: 0, y: 0 };
  /** As last drawn. @type {{state: Message, ends: number[]}[]} */
  #strokes = [];

  /** @param {() => void} redraw @param {(id: string) => void} open */
  constructor(redraw, open) {
    const canvas = this.#canvas;
    let dragged = 0;
    new ResizeObserver(redraw).observe(canvas);
    find("#colour").onchange = redraw;
    canvas.onpointerdown = () => (dragged = 0);
    canvas.onpointerleave = () => (find("#tip").hidden = true);
    canvas.onpointermove = (/** @type {PointerEvent} */ event) => {
      if (!event.buttons) return this.#showTip(event);
      dragged += Math.abs(event.movementX) + Math.abs(event.movementY);
      this.#view.x += event.movementX;
      this.#view.y += event.movementY;
      redraw();
    };
    canvas.onclick = (/** @type {MouseEvent} */ event) => {
      const state = dragged < 4 && this.#linkAt(event);
      if (state) open(state.link.id);
    };
    canvas.onwheel = (/** @type {WheelEvent} */ event) => {
      const { zoom, x, y } = this.#view;
      const factor = Math.min(200 / zoom, Math.max(1 / zoom, Math.exp(-event.deltaY / 400)));
      if (factor !== 1) event.preventDefault();
      const around = (/** @type {number} */ at, /** @type {number} */ offset) => (zoom * factor < 1.001 ? 0 : at - (at - offset) * factor);
      this.#view = { zoom: zoom * factor, x: around(event.offsetX, x), y: around(event.offsetY, y) };
      redraw();
    };
  }

  /** @param {Model} model @param {Message[]} links The dearest first. */
  draw(model, links) {
    this.#unit = model.status.unit;
    const [placed, loose] = [true, false].map((hasEnds) => links.filter(({ link }) => Boolean(link.fromNode) === hasEnds));
    if (this.#shape !== model.shape) {
      const edges = placed.map(/** @returns {[string, string]} */ ({ link }) => [link.fromNode, link.toNode]).sort();
      [this.#shape, this.#places, this.#view] = [model.shape, layOut(edges, model.nodes), { zoom: 1, x: 0, y: 0 }];
    }
    const dearest = links[0]?.price ?? 0;
    // By the square root, or one very dear link would leave all the others looking free.
    const byPrice = (/** @type {Message} */ state) => (dearest > 0 ? Math.sqrt(state.price / dearest) : 0);
    const isPrice = find("#colour").value === "price";
    const [heat, weight] = isPrice ? [byPrice, utilisation] : [utilisation, byPrice];
    const shades = ramp();
    const colour = (/** @type {Message} */ state) => shades[Math.round(Math.min(1, heat(state)) * (SHADES - 1))];

    const [low, bar, high] = find("#legend").children;
    low.textContent = isPrice ? "free" : "0";
    high.textContent = `${isPrice ? `weight 1 buys ${buys(dearest, links[0].link.unit ?? this.#unit)}` : "100%"}${placed.length ? `; width is ${isPrice ? "utilisation" : "price"}` : ""}`;
    bar.style.background = `linear-gradient(90deg, ${shades.join()})`;

    find("#map").hidden = !placed.length;
    if (placed.length) this.#drawMap(placed, colour, weight);
    const tiles = loose.slice(0, MAX_TILES).sort((a, b) => a.link.id.localeCompare(b.link.id)).map((state) => this.#tile(state, colour(state)));
    if (loose.length > MAX_TILES) tiles.push(element("p", { className: "faint" }, `and ${loose.length - MAX_TILES} cheaper ones`));
    update(find("#tiles"), tiles);
  }

  /** Every end of a link that is drawn has been laid out. @param {string} node */
  #place(node) {
    return /** @type {import("./layout.js").Place} */ (this.#places.get(node));
  }

  /** @param {Message} state @param {string} background */
  #tile(state, background) {
    const fill = element("i", {});
    Object.assign(fill.style, { width: `${Math.round(100 * Math.min(1, utilisation(state)))}%`, background });
    const lines = this.#describe(state).map((line) => element("span", { className: "faint" }, line));
    return opener("link", state.link.id, element("b", {}, state.link.id), element("span", { className: "meter" }, fill), ...lines);
  }

  /** @param {Message} state */
  #describe(state) {
    return [`${percent(state)} of ${load(state.link.capacity, state.link, this.#unit)}`, priceInWords(state.price, state.link.unit ?? this.#unit), linkNotes(state, this.#unit)].filter(Boolean);
  }

  /** @param {Message[]} links @param {(state: Message) => string} colour @param {(state: Message) => number} weight */
  #drawMap(links, colour, weight) {
    const { clientWidth: width, clientHeight: height } = this.#canvas;
    Object.assign(this.#canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    const pen = this.#canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    const project = this.#projection(width, height);
    const size = Math.min(4.5, Math.max(1.8, 26 * Math.sqrt(this.#view.zoom / links.length)));

    // The two directions of an edge run side by side, and the dearest links are drawn on top.
    this.#strokes = links.toReversed().map((state) => {
      const [[x1, y1], [x2, y2]] = [state.link.fromNode, state.link.toNode].map((id) => project(this.#place(id)));
      const aside = (0.65 * size) / (Math.hypot(x2 - x1, y2 - y1) || 1);
      const [dx, dy] = [(y1 - y2) * aside, (x2 - x1) * aside];
      return { state, ends: [x1 + dx, y1 + dy, x2 + dx, y2 + dy] };
    });
    const [text, card, bad] = ["--text", "--card", "--bad"].map(theme);
    for (const { state, ends } of this.#strokes) {
      const isDown = state.link.capacity === 0;
      pen.setLineDash(isDown ? [3, 4] : []);
      pen.strokeStyle = isDown ? bad : colour(state);
      pen.lineWidth = size * (0.35 + 0.65 * Math.min(1, weight(state)));
      pen.beginPath();
      pen.moveTo(ends[0], ends[1]);
      pen.lineTo(ends[2], ends[3]);
      pen.stroke();
    }

    const dots = [...this.#places.values()].map((place) => ({ at: project(place), label: place.label }));
    const visible = dots.filter(({ at: [x, y] }) => x >= 0 && y >= 0 && x <= width && y <= height);
    if (visible.length > 4 * MAX_LABELS) return;
    Object.assign(pen, { fillStyle: text, strokeStyle: card, lineWidth: 3, lineJoin: "round", font: "12px system-ui", textAlign: "center" });
    pen.setLineDash([]);
    /** @type {number[][]} */
    const labelled = [];
    for (const { at: [x, y], label } of visible) {
      pen.beginPath();
      pen.arc(x, y, size + 0.5, 0, 2 * Math.PI);
      pen.fill();
      const reach = Math.min(140, pen.measureText(label).width) / 2;
      const overlaps = (/** @type {number[]} */ [otherX, otherY, otherReach]) => Math.abs(x - otherX) < reach + otherReach && Math.abs(y - otherY) < 11;
      if (visible.length > MAX_LABELS || labelled.some(overlaps)) continue;
      labelled.push([x, y, reach]);
      pen.strokeText(label, x, y - size - 5, 140);
      pen.fillText(label, x, y - size - 5, 140);
    }
  }

  /** @param {number} width @param {number} height @returns {(place: {x: number, y: number}) => number[]} */
  #projection(width, height) {
    const places = [...this.#places.values()];
    const [[left, right], [top, bottom]] = /** @type {const} */ (["x", "y"]).map((axis) =>
      places.reduce(([least, most], place) => [Math.min(least, place[axis]), Math.max(most, place[axis])], [Infinity, -Infinity]),
    );
    const scale = Math.min((width - 2 * MARGIN) / (right - left || 1e-9), (height - MARGIN) / (bottom - top || 1e-9));
    const view = this.#view;
    return ({ x, y }) => [
      view.x + view.zoom * (width / 2 + scale * (x - (left + right) / 2)),
      view.y + view.zoom * (height / 2 + scale * (y - (top + bottom) / 2)),
    ];
  }

  /** @param {MouseEvent} event @returns {Message | undefined} */
  #linkAt({ offsetX: x, offsetY: y }) {
    let nearest;
    let reach = 8;
    for (const { state, ends } of this.#strokes) {
      const [x1, y1, x2, y2] = ends;
      const along = Math.min(1, Math.max(0, ((x - x1) * (x2 - x1) + (y - y1) * (y2 - y1)) / ((x2 - x1) ** 2 + (y2 - y1) ** 2 || 1)));
      const distance = Math.hypot(x1 + along * (x2 - x1) - x, y1 + along * (y2 - y1) - y);
      if (distance <= reach) [nearest, reach] = [state, distance];
    }
    return nearest;
  }

  /** @param {PointerEvent} event */
  #showTip(event) {
    const [state, tip] = [this.#linkAt(event), find("#tip")];
    tip.hidden = !state;
    this.#canvas.style.cursor = state ? "pointer" : "";
    if (!state) return;
    const ends = [state.link.fromNode, state.link.toNode].map((id) => this.#place(id).label).join(" → ");
    tip.textContent = [state.link.id, ends, ...this.#describe(state)].join("\n");
    Object.assign(tip.style, { left: `${event.offsetX + 14}px`, top: `${event.offsetY + 14}px` });
  }
}

/** @returns {string[]} */
function ramp() {
  const stops = theme("--heat").split(" ").map((hex) => [...hex.matchAll(/\w\w/g)].map(([pair]) => parseInt(pair, 16)));
  return Array.from({ length: SHADES }, (_, shade) => {
    const at = (shade / (SHADES - 1)) * (stops.length - 1);
    const [below, above] = [stops[Math.floor(at)], stops[Math.ceil(at)]];
    return `rgb(${below.map((value, channel) => Math.round(value + (above[channel] - value) * (at % 1))).join()})`;
  });
}
