// The tables. Links are all in the page; sources may be millions, so the server searches them.

import { find, opener, row, update } from "./dom.js";
import { buys, buysOf, count, linkNotes, load, number, percent, rate, sourceNotes } from "./format.js";
import { call } from "./api.js";
import { Poll } from "./polling.js";

/** @typedef {import("./api.js").Message} Message */
/** @typedef {import("./main.js").LiveModel} Model */

const ROWS = 100;
/** Milliseconds between two looks at the sources, unless the search has changed. */
const REFRESH = 1000;

/** @param {Model} model @param {Message[]} links The dearest first. */
export function drawLinks({ status: { unit }, nodes }, links) {
  const text = find("#links input").value.trim().toLowerCase();
  const names = (/** @type {Message} */ { id, fromNode, toNode }) => [id, fromNode, toNode, nodes.get(fromNode)?.label, nodes.get(toNode)?.label];
  const found = text ? links.filter(({ link }) => names(link).some((name) => name?.toLowerCase().includes(text))) : links;
  const cells = (/** @type {Message} */ state) => [opener("link", state.link.id), load(state.load, state.link, unit), percent(state), buysOf(state.link, state.price, unit), number(state.price), linkNotes(state, unit)];
  update(find("#links tbody"), found.slice(0, ROWS).map((state) => row(cells(state))));
  find("#links .count").textContent = found.length > ROWS ? `the dearest ${ROWS} of ${count(found.length, "link")}` : count(found.length, "link");
}

/** @param {Message} page A ListSourcesResponse. */
export const sourceRows = ({ sources, unit }) =>
  sources.map((/** @type {Message} */ state) => row([opener("source", state.source.id), rate(state.rate, unit), state.blocked ? "–" : buys(state.price, unit), number(state.price), sourceNotes(state, unit)]));

export class Sources {
  #poll = new Poll(REFRESH);

  /** @param {Model} model */
  draw(model) {
    const idContains = find("#sources input").value.trim();
    this.#poll.run(model, idContains, async (signal) => {
      const page = await call("ListSources", { network: model.network, idContains, pageSize: ROWS }, signal);
      update(find("#sources tbody"), sourceRows(page));
      find("#sources .count").textContent = page.nextPageToken ? `the first ${page.sources.length}; search for others` : count(page.sources.length, "source");
    });
  }
}
