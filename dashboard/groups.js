// The tree of groups, and beside it who has one link. Groups may be thousands, so only some rows are drawn.

import { element, find, opener, row, update } from "./dom.js";
import { count, groupNotes, nextChange, number, rate, share } from "./format.js";
import { call } from "./api.js";
import { Poll } from "./polling.js";
import { Shares } from "./shares.js";

/** @typedef {import("./api.js").Message} Message */
/** @typedef {import("./main.js").LiveModel} Model */

const ROWS = 100;
const SUBGROUPS_SHOWN = 20;
/** A tree of more groups than this starts folded. */
const FEW = 40;
/** The most groups that are fetched, and the most links to choose from. */
const MAX_GROUPS = 50_000;
const MAX_LINKS = 200;
/** The least milliseconds between two looks. */
const REFRESH = 1000;

/**
 * All pages of ListGroups as one.
 * @param {string} network @param {string} [linkId] @param {AbortSignal} [signal] @returns {Promise<Message>}
 */
export async function listGroups(network, linkId, signal) {
  /** @type {Message[]} */
  let groups = [];
  for (let pageToken = ""; ; ) {
    const page = await call("ListGroups", { network, linkId, pageToken, pageSize: MAX_GROUPS }, signal);
    [groups, pageToken] = [groups.concat(page.groups), page.nextPageToken];
    if (!pageToken || groups.length >= MAX_GROUPS) return { ...page, groups };
  }
}

/** @param {Node | string} name @param {Message} state A GroupState. @param {string} unit */
export const groupRow = (name, state, unit) =>
  row([name, number(state.group.weight ?? 1), rate(state.rate, unit), share(state.share), state.sources.toLocaleString("en"), [groupNotes(state), nextChange(state, unit)].filter(Boolean).join(", ")]);

export class Groups {
  #shares = new Shares();
  /** @type {Message[]} */
  #all = [];
  /** By the id of their parent, which is "" for the outermost. @type {Map<string, Message[]>} */
  #members = new Map();
  /** The groups that the user has folded or unfolded. @type {Set<string>} */
  #toggled = new Set();
  #unit = "";
  #linkId = "";
  /** How often a link has been chosen. An answer to an earlier choice is dropped. */
  #choices = 0;
  #poll = new Poll(REFRESH);

  constructor() {
    find("#groups input").oninput = () => this.#drawTree();
    find("#groups tbody").onclick = (/** @type {{target: HTMLElement}} */ { target: { dataset } }) => {
      if (dataset.fold !== undefined && !this.#toggled.delete(dataset.fold)) this.#toggled.add(dataset.fold);
      this.#drawTree();
    };
    find("#shares select").onchange = () => this.#choose(find("#shares select").value);
    document.addEventListener("visibilitychange", () => document.hidden && this.#choose(this.#linkId));
  }

  /** The groups as they were last fetched. */
  get all() {
    return this.#all;
  }

  clear() {
    [this.#all, this.#members, this.#toggled, this.#linkId] = [[], new Map(), new Set(), ""];
    this.#choices++;
    this.#shares.clear();
  }

  /** @param {string} linkId */
  #choose(linkId) {
    this.#shares.leave(this.#linkId);
    this.#linkId = linkId;
    this.#choices++;
  }

  /** @param {Model} model @param {Message[]} links The dearest first. */
  draw(model, links) {
    find("#groups").hidden = find("#shares").hidden = model.status.groups === 0;
    if (model.status.groups === 0) return void (this.#all = []);
    if (!model.links.has(this.#linkId)) this.#choose(links[0].link.id);
    const menu = find("#shares select");
    if (document.activeElement !== menu) {
      const ids = new Set([this.#linkId, ...links.slice(0, MAX_LINKS).map(({ link }) => link.id)]);
      update(menu, [...ids].sort().map((value) => element("option", { value }, value)));
      menu.value = this.#linkId;
    }
    this.#shares.draw(this.#linkId);
    this.#refresh(model);
  }

  /** @param {Model} model */
  #refresh(model) {
    const [{ link }, choice] = [model.links.get(this.#linkId) ?? {}, this.#choices];
    this.#poll.run(model, choice, async (signal) => {
      const { groups, unit, linkLoad, nextPageToken } = await listGroups(model.network, link.id, signal);
      if (choice !== this.#choices) return;
      this.#shares.record(link, groups, linkLoad);
      this.#take(groups, unit);
      find("#groups .count").textContent = `${nextPageToken ? "the first " : ""}${count(groups.length, "group")}`;
    });
  }

  /** @param {Message[]} groups In order of id. @param {string} unit */
  #take(groups, unit) {
    [this.#all, this.#unit, this.#members] = [groups, unit, new Map()];
    for (const state of groups) {
      const parent = state.group.id.slice(0, Math.max(0, state.group.id.lastIndexOf("/")));
      if (!this.#members.has(parent)) this.#members.set(parent, []);
      this.#members.get(parent)?.push(state);
    }
    this.#drawTree();
  }

  #drawTree() {
    const text = find("#groups input").value.trim().toLowerCase();
    update(find("#groups tbody"), text ? this.#found(text) : this.#branch("", 0));
  }

  /** @param {string} text */
  #found(text) {
    const found = this.#all.filter(({ group }) => group.id.toLowerCase().includes(text));
    const rows = found.slice(0, ROWS).map((state) => groupRow(opener("group", state.group.id), state, this.#unit));
    return rows.concat(more(found.length - ROWS, 0));
  }

  /** The rows below a group. Of many members, those with the highest rates. @param {string} parent @param {number} depth @returns {HTMLElement[]} */
  #branch(parent, depth) {
    const [members, most] = [this.#members.get(parent) ?? [], depth ? SUBGROUPS_SHOWN : ROWS];
    const shown = members.length > most ? members.toSorted((a, b) => Number(b.rate.toPrecision(2)) - Number(a.rate.toPrecision(2))).slice(0, most) : members;
    const rows = shown.flatMap((state) => {
      const { id } = state.group;
      const isUnfolded = this.#all.length <= FEW !== this.#toggled.has(id);
      const name = Object.assign(opener("group", id), { textContent: id.slice(id.lastIndexOf("/") + 1) });
      const cell = indented(depth, this.#members.has(id) ? folder(id, isUnfolded) : element("span", { className: "fold" }), name);
      return [groupRow(cell, state, this.#unit), ...(isUnfolded ? this.#branch(id, depth + 1) : [])];
    });
    return rows.concat(more(members.length - most, depth));
  }
}

/** @param {number} depth @param {...(Node | string)} children */
function indented(depth, ...children) {
  const cell = element("div", { className: "branch" }, ...children);
  cell.style.marginLeft = `${depth}em`;
  return cell;
}

/** @param {string} id @param {boolean} isUnfolded */
function folder(id, isUnfolded) {
  const button = element("button", { className: "fold name", ariaExpanded: String(isUnfolded), ariaLabel: `Subgroups of ${id}` }, isUnfolded ? "▾" : "▸");
  button.dataset.fold = id;
  return button;
}

/** The row that stands for the groups which are not shown, if there are any. @param {number} hidden @param {number} depth */
function more(hidden, depth) {
  const text = indented(depth, element("span", { className: "fold" }), `and ${hidden.toLocaleString("en")} more; search for them`);
  return hidden > 0 ? [element("tr", {}, element("td", { colSpan: 6 }, text))] : [];
}
