// Who has a link over time, by outermost group. The page keeps this history itself, while it shows the link.

import { Chart, WINDOW, aligned } from "./charts.js";
import { find } from "./dom.js";

/** @typedef {import("./api.js").Message} Message */
/**
 * Loads are in percent of the link's capacity. A total of null begins a time that was not watched.
 * @typedef {{time: number, total: number | null, loads: Map<string, number>}} Sample
 */

const GROUPS_SHOWN = 6;
/** A sample keeps only its largest groups. */
const GROUPS_KEPT = 30;

export class Shares {
  #chart = new Chart(find("#shares-chart"), { height: 200, kind: "stack" });
  /** By link. @type {Map<string, Sample[]>} */
  #history = new Map();
  /** The groups that were last drawn. @type {string[]} */
  #shown = [];

  clear() {
    this.#history.clear();
  }

  /** @param {Message} link @param {Message[]} groups @param {number} total The load of all sources on it. */
  record({ id, capacity }, groups, total) {
    const scale = capacity > 0 ? 100 / capacity : 0;
    const outermost = groups.filter(({ group, load }) => load > 0 && !group.id.includes("/")).sort((a, b) => b.load - a.load);
    this.#add(id, scale * total, new Map(outermost.slice(0, GROUPS_KEPT).map(({ group, load }) => [group.id, scale * load])));
  }

  /** Marks the end of what is known of a link. @param {string} id */
  leave(id) {
    if (this.#history.has(id)) this.#add(id, null, new Map());
  }

  /** @param {string} id @param {number | null} total @param {Map<string, number>} loads */
  #add(id, total, loads) {
    const [time, samples] = [Date.now() / 1000, this.#history.get(id) ?? []];
    samples.push({ time, total, loads });
    while (samples[1]?.time < time - WINDOW) samples.shift();
    this.#history.set(id, samples);
  }

  /** @param {string} id */
  draw(id) {
    const samples = this.#history.get(id) ?? [];
    /** @type {Map<string, number>} */
    const peaks = new Map();
    for (const [group, load] of samples.flatMap(({ loads }) => [...loads])) {
      // A group that is shown has a head start, so that near ties do not change the colours.
      peaks.set(group, Math.max(peaks.get(group) ?? 0, load * (this.#shown.includes(group) ? 1.25 : 1)));
    }
    this.#shown = [...peaks].sort((a, b) => b[1] - a[1]).slice(0, GROUPS_SHOWN).map(([group]) => group).sort();

    /** @type {(top: (sample: Sample) => number | null) => import("./charts.js").Series} */
    const layer = (top) => samples.map((sample) => [sample.time, sample.total === null ? null : top(sample)]);
    const layers = this.#shown.map((_, nth) => layer(({ loads }) => this.#shown.slice(nth).reduce((sum, group) => sum + (loads.get(group) ?? 0), 0)));
    this.#chart.show(["all others", ...this.#shown], aligned([layer(({ total }) => total), ...layers]));
  }
}
