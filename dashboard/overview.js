// The first screen: whether anything is wrong, what is overridden, which links are full, and who is held back.

import { call } from "./api.js";
import { element, find, opener, row, update } from "./dom.js";
import { buysOf, count, duration, groupNotes, load, number, rate, troubles } from "./format.js";
import { overrideItem } from "./overrides.js";
import { Poll } from "./polling.js";

/** @typedef {import("./api.js").Message} Message */
/** @typedef {import("./main.js").LiveModel} Model */

const LINKS_SHOWN = 6;
const HELD_SHOWN = 7;
const SOURCES_ASKED = 100;
const DAY = 86_400;
/** The time for which a link has been full grows while nothing changes, so it is asked for again after so many seconds. */
const STALE = 30;
/** What holds a rate back, the worst first. */
const RULES = ["RULE_NO_ROOM", "RULE_PRIORITY", "RULE_CAP", "RULE_FLOOR", "RULE_SHARE"];

const wholeRow = (/** @type {string} */ text) => element("tr", {}, element("td", { colSpan: 4 }, text));

export class Overview {
  #polls = { overrides: new Poll(500), bottlenecks: new Poll(2000), sources: new Poll(1000) };
  /** @type {Message[]} */
  #overrides = [];
  /** A ListBottlenecksResponse. @type {Message | undefined} */
  #bottlenecks;
  /** A ListSourcesResponse. @type {Message | undefined} */
  #heldSources;

  clear() {
    [this.#overrides, this.#bottlenecks, this.#heldSources] = [[], undefined, undefined];
  }

  /** @param {Model} model @param {Message[]} groups */
  draw(model, groups) {
    this.#refresh(model);
    const down = [...model.links.values()].filter(({ link }) => link.capacity === 0);
    const wrong = [...troubles(model.status), ...(down.length ? [`${count(down.length, "link")} down: ${names(down)}`] : [])];
    find("#health").dataset.wrong = wrong.length > 0;
    update(find("#health h2"), [new Text(wrong.length ? "Needs attention" : "Nothing is wrong")]);
    update(find("#troubles"), wrong.map((trouble) => element("li", {}, trouble)));
    update(find("#overrides"), model.status.overrides ? this.#overrides.map(overrideItem) : []);
    this.#drawFull(model);
    this.#drawHeld(model.status.unit, groups);
  }

  /** @param {Model} model */
  #refresh(model) {
    const { network, status: { overrides } } = model;
    this.#polls.overrides.run(model, overrides, async (signal) => {
      this.#overrides = overrides ? (await call("ListOverrides", { network }, signal)).overrides : [];
    });
    this.#polls.sources.run(model, "", async (signal) => {
      const request = { network, heldBack: true, pageSize: SOURCES_ASKED };
      const page = await call("ListSources", request, signal);
      // Pages are in order of id, and those that get nothing may be on any.
      const rest = page.nextPageToken && (await call("ListSources", { ...request, pageToken: page.nextPageToken, blocked: true }, signal));
      this.#heldSources = { ...page, sources: [...page.sources, ...(rest.sources ?? [])] };
    });
    this.#polls.bottlenecks.run(model, Math.floor(Date.now() / 1000 / STALE), async (signal) => {
      this.#bottlenecks = await call("ListBottlenecks", { network, limit: LINKS_SHOWN }, signal);
    });
  }

  /** @param {Model} model */
  #drawFull({ links, status: { unit } }) {
    const { bottlenecks = [], count: total, pastUnknown } = this.#bottlenecks ?? {};
    const rows = bottlenecks.map((/** @type {Message} */ bottleneck) => {
      const { link, price } = links.get(bottleneck.state.link.id) ?? bottleneck.state;
      const seconds = Math.min(DAY, bottleneck.fullSeconds);
      const name = element("div", {}, opener("link", link.id), element("small", {}, load(link.capacity, link, unit)));
      const bought = element("div", {}, buysOf(link, price, unit), element("small", {}, `price ${number(price)}`));
      const full = seconds >= 0 ? element("div", {}, `${Math.round((100 * seconds) / DAY)}%`, element("small", {}, duration(seconds))) : "unknown";
      return row([name, bought, full, winners(bottleneck, unit)]);
    });
    const past = pastUnknown ? ". The last day is unknown, since the database is away" : ", and none has been in the last day";
    const none = this.#bottlenecks ? `No link is full${past}.` : "Working it out…";
    update(find("#full tbody"), rows.length ? rows : [wholeRow(none)]);
    find("#full .count").textContent = total > rows.length ? `the first ${rows.length} of ${total.toLocaleString("en")}` : "";
  }

  /** Groups stand for their sources. @param {string} unit @param {Message[]} groups */
  #drawHeld(unit, groups) {
    const sources = /** @type {Message[]} */ (this.#heldSources?.sources ?? []).filter(({ source }) => !source.group);
    const held = [...groups.filter(({ rule }) => RULES.includes(rule)), ...sources];
    const depth = (/** @type {Message} */ { group }) => group?.id.split("/").length ?? 1;
    held.sort((a, b) => RULES.indexOf(a.rule) - RULES.indexOf(b.rule) || depth(a) - depth(b));
    const rows = held.slice(0, HELD_SHOWN).map((state) => {
      const name = state.group ? opener("group", state.group.id) : opener("source", state.source.id);
      return row([name, rate(state.rate, unit), groupNotes(state)]);
    });
    update(find("#held tbody"), rows.length ? rows : [wholeRow(this.#heldSources ? "Everyone has all that they want." : "")]);
    const isCutShort = this.#heldSources?.nextPageToken && sources.length > 0;
    find("#held .count").textContent = held.length > rows.length ? `${rows.length} of ${isCutShort ? "over " : ""}${held.length.toLocaleString("en")}` : "";
  }
}

/** @param {Message[]} links */
const names = (links) => links.slice(0, 3).map(({ link }) => link.id).join(", ") + (links.length > 3 ? " and others" : "");

/** The groups that would gain most, or the sources if one of those would gain more than any group. @param {Message} bottleneck @param {string} unit */
function winners({ scarce, gainers, groups }, unit) {
  if (!gainers.length) return scarce ? "nobody, unless another limit is raised too" : "nobody just now";
  const gain = (/** @type {Message} */ { rateBefore, rateAfter }) => rateAfter - rateBefore;
  /** @type {Message[]} */
  const shifts = groups.length && gain(groups[0]) > 0.99 * gain(gainers[0]) ? groups : gainers;
  const name = (/** @type {Message} */ { groupId, sourceId }) => (groupId ? opener("group", groupId) : opener("source", sourceId));
  return element("div", {}, ...shifts.slice(0, 2).map((shift) => element("div", {}, name(shift), ` +${rate(gain(shift), unit)}`)));
}
