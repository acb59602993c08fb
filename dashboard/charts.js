// Charts, drawn by uPlot, and those of the gap, the utility and the prices.

import { find, theme } from "./dom.js";
import { isFree, number, rate, share } from "./format.js";
import { call } from "./api.js";

/** @typedef {import("./api.js").Message} Message */
/** @typedef {[seconds: number, value: number | null][]} Series */

/** In seconds. */
export const WINDOW = 300;
const SHORTEST_WINDOW = 30;
const PRICES_SHOWN = 5;
const LEAST_GAP = 1e-12;
const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 4 });

/** A uPlot that follows its holder's width and the theme, and whose series may change. */
export class Chart {
  /** @type {uPlot | undefined} */
  plot;
  /** What the plot was made for. When that changes, it is made again. */
  #key = "";

  /** @param {HTMLElement} holder @param {{height: number, kind: "rounds" | "prices" | "level" | "stack", unitOf?: (label: string) => string}} look
   * In a stack, each series includes those after it. Prices are drawn as the rate that a weight of 1 buys. */
  constructor(holder, look) {
    this.holder = holder;
    this.look = look;
  }

  /** @param {string[]} labels @param {uPlot.AlignedData} data The x values, and then each series. */
  show(labels, data) {
    const key = JSON.stringify([labels, this.holder.clientWidth, theme("--text")]);
    if (key === this.#key) return this.plot?.setData(data);
    this.plot?.destroy();
    this.#key = key;
    this.plot = new uPlot(this.#options(labels), data, this.holder);
  }

  /** @param {string[]} labels @returns {uPlot.Options} */
  #options(labels) {
    const { height, kind, unitOf } = this.look;
    const line = { stroke: theme("--line"), width: 1 };
    const axis = { stroke: theme("--faint"), grid: line, ticks: { show: false }, font: "11px system-ui" };
    const isStack = kind === "stack";
    const colours = theme(isStack ? "--stack" : "--series").split(" ");
    /** @param {string} label @param {number | null | undefined} value */
    const text = (label, value) => {
      if (!unitOf) return value == null ? "" : number(value);
      return value == null ? "free" : `${rate(value, unitOf(label))} (price ${number(1 / value)})`;
    };
    const tickText = (/** @type {number} */ tick) => (isStack ? `${tick}%` : unitOf ? COMPACT.format(tick).replace("B", "G").replace("K", "k") : number(tick, 6));
    const clock = (/** @type {number[]} */ times) => {
      const spansDays = times[times.length - 1] - times[0] > 86400;
      return times.map((time) => new Date(1000 * time)[spansDays ? "toLocaleDateString" : "toLocaleTimeString"]("en-GB"));
    };
    /** @type {Record<typeof kind, uPlot.Scale>} */
    const scales = { rounds: { distr: 3 }, prices: { range: upToTheUsual }, level: {}, stack: { range: [0, 100] } };
    /** @type {uPlot.Series.Value} */
    const layer = (plot, _value, series, index) => {
      const [top, bottom] = [series, series + 1].map((nth) => plot.data[nth]?.at(index ?? -1));
      return top == null ? "" : share((top - (bottom ?? 0)) / 100);
    };
    /** @type {uPlot.Axis.Splits} */
    const decades = (_plot, _axis, least, most) => {
      const [first, last] = [least, most].map((value) => Math.round(Math.log10(value)));
      const step = Math.ceil((last - first + 1) / 5);
      return Array.from({ length: Math.floor((last - first) / step) + 1 }, (_, nth) => 10 ** (last - nth * step));
    };
    /** @type {uPlot.Axis} */
    const powers = { splits: decades, filter: (_plot, ticks) => ticks, values: (_plot, ticks) => ticks.map((tick) => tick.toExponential(0).replace("+", "")) };
    return {
      width: this.holder.clientWidth,
      height,
      legend: { show: kind === "prices" || isStack },
      cursor: { y: false, ...(isStack && { points: { show: false } }), drag: { x: false } },
      padding: [10, 24, 0, 0],
      scales: { x: { time: kind !== "rounds" }, y: scales[kind] },
      axes: [
        { ...axis, size: 24, ...(kind !== "rounds" && { space: 80, values: (_plot, ticks) => clock(ticks) }) },
        { ...axis, size: 58, values: (_plot, ticks) => ticks.map(tickText), ...(kind === "rounds" && powers) },
      ],
      series: [
        {},
        ...labels.map(/** @returns {uPlot.Series} */ (label, nth) => ({
          label,
          stroke: colours[nth % colours.length],
          width: 1.6,
          points: { show: false },
          value: (plot, _value, series, index) => text(label, plot.data[series].at(index ?? -1)),
          ...(isStack && { fill: colours[nth], width: 1, value: layer }),
          ...(kind !== "rounds" && { paths: uPlot.paths.stepped?.({ align: 1 }) }),
        })),
      ],
    };
  }
}

/** A link that was nearly free for a moment would flatten the rest, so the axis stops at ten times the median. @type {uPlot.Range.Function} */
function upToTheUsual(plot, _least, most) {
  const values = plot.data.slice(1).flatMap((series) => [...series]).filter((value) => value != null).sort((a, b) => a - b);
  return [0, 1.05 * Math.min(most, 10 * values[values.length >> 1]) || 1];
}

const bought = (/** @type {number} */ price) => (isFree(price) ? null : 1 / price);

export class Charts {
  /** By link. @type {Map<string, string>} */
  #units = new Map();
  #prices = new Chart(find("#prices"), { height: 330, kind: "prices", unitOf: (link) => this.#units.get(link) ?? "" });
  #gap = new Chart(find("#gap"), { height: 160, kind: "rounds" });
  #utility = new Chart(find("#utility"), { height: 160, kind: "level" });
  /** Of the links that are shown. @type {Map<string, Series>} */
  #priceSeries = new Map();
  /** @type {Series} */
  #utilities = [];

  clear() {
    [this.#priceSeries, this.#utilities] = [new Map(), []];
  }

  /** @param {import("./main.js").LiveModel} model @param {Message[]} links The dearest first. */
  draw({ network, status, trace, links: byId }, links) {
    const isProven = status.progress.residual === undefined;
    find("#gap-title").textContent = `${isProven ? "Gap" : "Residual"} by round`;
    this.#gap.show(["gap"], [trace.map(({ rounds }) => rounds), trace.map(({ gap, residual }) => Math.min(1e3, Math.max(LEAST_GAP, residual ?? gap)))]);

    // A starved source has a utility of minus infinity, which would flatten the rest.
    extend(this.#utilities, status.progress.utility > -1e300 ? status.progress.utility : null);
    this.#utility.show(["utility"], aligned([this.#utilities]));

    // A link stays while it is nearly among the dearest, so that the legend does not flicker.
    const least = 0.8 * (links[PRICES_SHOWN - 1]?.price ?? 0);
    for (const id of this.#priceSeries.keys()) if (!(byId.get(id)?.price >= least)) this.#priceSeries.delete(id);
    for (const { link } of links.slice(0, PRICES_SHOWN)) {
      if (this.#priceSeries.size >= PRICES_SHOWN || this.#priceSeries.has(link.id)) continue;
      /** @type {Series} */
      const series = [];
      this.#priceSeries.set(link.id, series);
      pastPrices(network, link.id).then((past) => series.unshift(...past.filter(([time]) => time < series[0][0])), () => {});
    }
    this.#priceSeries.forEach((series, id) => extend(series, bought(byId.get(id)?.price)));
    this.#units = new Map([...this.#priceSeries.keys()].map((id) => [id, byId.get(id)?.link.unit ?? status.unit]));
    this.#prices.show([...this.#priceSeries.keys()], aligned([...this.#priceSeries.values()]));
  }
}

/** What a weight of 1 has bought. @param {string} network @param {string} linkId @returns {Promise<Series>} */
export async function pastPrices(network, linkId) {
  const { samples } = await call("GetLinkHistory", { network, linkId });
  return samples.map((/** @type {Message} */ { time, price }) => [Date.parse(time) / 1000, bought(price)]);
}

/** Adds the present, and forgets what has left the window. @param {Series} series @param {number | null} value */
export function extend(series, value) {
  const now = Date.now() / 1000;
  if (series.at(-1)?.[1] !== value) series.push([now, value]);
  while (series[1]?.[0] < now - WINDOW) series.shift();
}

/** Step functions on one axis of times, which runs up to now. @param {Series[]} all @returns {uPlot.AlignedData} */
export function aligned(all) {
  const now = Date.now() / 1000;
  const moments = all.flat().map(([time]) => Math.max(time, now - WINDOW));
  const times = [...new Set([now - SHORTEST_WINDOW, ...moments, now])].sort((a, b) => a - b);
  const sampled = (/** @type {Series} */ series) => {
    let next = 0;
    return times.map((time) => {
      while (series[next]?.[0] <= time) next++;
      return series[next - 1]?.[1] ?? null;
    });
  };
  return [times, ...all.map(sampled)];
}
