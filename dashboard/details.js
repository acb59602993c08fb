// The dialog: why a source has its rate, who is in a group, or a link's past and who is on it.

import { Chart, pastPrices } from "./charts.js";
import { element, find, opener, row } from "./dom.js";
import { buysOf, count, linkNotes, load, number, percent, priceInWords, rate, share, uses } from "./format.js";
import { groupRow, listGroups } from "./groups.js";
import { asStatus, call } from "./api.js";
import { overrideForm, overrideItem } from "./overrides.js";
import { sourceRows } from "./tables.js";

/** @typedef {import("./api.js").Message} Message */
/** @typedef {import("./main.js").Model} Model */

const SOURCES_SHOWN = 50;
const GROUPS_SHOWN = 10;
/** @type {Record<string, string>} */
const REASONS = {
  RULE_PRICE: "more would cost it more than it is worth",
  RULE_FLOOR: "that is its min_rate, and the price alone would give it less",
  RULE_CAP: "that is its max_rate",
  RULE_LOW_USE: "it uses little of its share, and lends the rest until it fills this grant",
  RULE_LINK_DOWN: "each of its paths crosses a link that is down",
  RULE_NO_ROOM: "each of its paths crosses a link that floors or background traffic fill",
  RULE_RAISE_WAITING: "its raise waits for other clients to acknowledge their cuts",
  RULE_SATISFIED: "its utility has no use for more",
  RULE_PRIORITY: "higher priorities leave nothing on any of its paths",
};
const LOW_USE_WITH_FLOOR =
  "it uses little of its share. Its floor (min_rate) stays reserved even while unused, and it lends only what is above that, until it fills this grant";

const paragraph = (/** @type {string} */ text) => element("p", {}, text);
const table = (/** @type {string[]} */ header, /** @type {Node[]} */ rows) => element("div", { className: "scroll" }, element("table", {}, row(header, "th"), ...rows));

/** @type {Chart | undefined} */
let history;

/** @param {Model} model @param {"link" | "group" | "source"} kind @param {string} id */
export async function openDetails(model, kind, id) {
  const body = element("div", {}, paragraph("Working it out…"));
  find("#details h2").textContent = id;
  find("#details > div").replaceWith(body);
  if (!find("#details").open) find("#details").showModal();
  try {
    await { link: showLink, group: showGroup, source: explain }[kind](body, model, id);
  } catch (error) {
    body.replaceChildren(paragraph(`Cannot show this: ${asStatus(error).message}.`));
  }
}

/** @param {HTMLElement} body @param {Model} model @param {string} sourceId */
async function explain(body, { network }, sourceId) {
  const { explanation, unit } = await call("ExplainSource", { network, sourceId });
  const { state, groups, bottlenecks, rateAtDoubleWeight, rateWithAllWider, overrides } = explanation;
  const others = (/** @type {Message} */ { state: { link }, rivals, rivalCount }) => {
    const listed = rivals.map((/** @type {Message} */ rival) => {
      const terms = [rival.group, rival.priority !== state.priority && `priority ${rival.priority}`].filter(Boolean).join(", ");
      return element("div", {}, opener("source", rival.sourceId), `${terms && ` (${terms})`} ${load(rival.rate, link, unit)}`);
    });
    return element("div", {}, ...listed, rivalCount > rivals.length ? `and ${count(rivalCount - rivals.length, "other")}` : "");
  };
  const rows = bottlenecks.map((/** @type {Message} */ bottleneck) => {
    const { link, price, pricePriority = state.priority } = bottleneck.state;
    const whose = pricePriority === state.priority ? "" : ` for priority ${pricePriority}`;
    const wider = bottleneck.rateWithMoreCapacity === undefined ? "–" : rate(bottleneck.rateWithMoreCapacity, unit);
    return row([opener("link", link.id), buysOf(link, price, unit), number(price) + whose, load(link.capacity, link, unit), load(bottleneck.ownRate, link, unit), wider, others(bottleneck)]);
  });
  const takes = uses(state) ? ` One unit of its rate takes ${uses(state)}.` : "";
  const within = groups.length ? ", which counts only within its group," : "";
  const due = state.raisePending ? ` It is due ${rate(state.targetRate, unit)}.` : "";
  const wider = rateWithAllWider === undefined ? "" : ` With 10% more capacity on all its bottlenecks, about ${rate(rateWithAllWider, unit)}.`;
  const path = state.blocked ? "" : ` Its path ${state.price > 0 ? "gives" : "is"} ${priceInWords(state.price, unit)}.`;
  body.replaceChildren(
    paragraph(`It has ${rate(state.rate, unit)}, because ${reason(explanation)}.${path}${due}${takes}`),
    overrides.length ? element("ul", {}, ...overrides.map(overrideItem)) : "",
    groups.length ? groupTable(groups, unit) : "",
    paragraph(`With twice the weight${within} it would get about ${rate(rateAtDoubleWeight, unit)}.${wider}`),
    rows.length ? table(["Bottleneck", "Weight 1 buys", "Price", "Capacity", "Its rate", "If 10% wider", "Others"], rows) : "",
  );
}

/** @param {Message} explanation */
function reason({ state, rule, bottlenecks, shutOutByPriority, cappingGroup }) {
  if (rule === "RULE_LOW_USE" && state.source.minRate > 0) return LOW_USE_WITH_FLOOR;
  const cap = cappingGroup && `the max_rate of group ${cappingGroup}`;
  if (rule === "RULE_GROUP_CAP") return `${cap} holds it back`;
  const taken = cap || bottlenecks.find((/** @type {Message} */ { takenByPriority }) => takenByPriority === shutOutByPriority)?.state.link.id;
  return rule === "RULE_PRIORITY" && taken ? `its priority is ${state.priority}, and priority ${shutOutByPriority} takes the last of ${taken}` : REASONS[rule];
}

/** @param {Message[]} groups @param {string} unit */
const groupTable = (groups, unit) =>
  table(["Group", "Weight", "Rate", "Share", "Sources", ""], groups.map((state) => groupRow(opener("group", state.group.id), state, unit)));

/** @param {HTMLElement} body @param {Model} model @param {string} groupId */
async function showGroup(body, { network }, groupId) {
  const [page, { groups }] = await Promise.all([call("ListSources", { network, groupId, pageSize: SOURCES_SHOWN }), listGroups(network)]);
  const lineage = groups.filter((/** @type {Message} */ { group }) => `${groupId}/`.startsWith(`${group.id}/`)).reverse();
  const { maxRate, open } = lineage[0]?.group.id === groupId ? lineage[0].group : { maxRate: undefined, open: false };
  body.replaceChildren(
    groupTable(lineage, page.unit),
    maxRate === undefined ? "" : paragraph(`Its max_rate is ${rate(maxRate, page.unit)}.`),
    open ? paragraph("Sources may open subgroups of it.") : "",
    await overrideForm(network, { groupId }, page.unit),
    page.sources.length ? table(["Sources inside it", "Rate", "Weight 1 buys", "Price", ""], sourceRows(page)) : paragraph("It has no sources."),
    page.nextPageToken ? paragraph(`These are the first ${page.sources.length}.`) : "",
  );
}

/** The groups that have most of a link. @param {string} network @param {string} linkId */
async function usersOf(network, linkId) {
  const { groups, linkLoad, linkUnit } = await listGroups(network, linkId);
  const users = /** @type {Message[]} */ (groups).filter((state) => state.load > 0).sort((a, b) => b.load - a.load);
  const rows = users.slice(0, GROUPS_SHOWN).map((state) => row([opener("group", state.group.id), rate(state.load, linkUnit), share(state.load / linkLoad), ""]));
  return rows.length ? table(["Groups with most of it", "Load", "Share", ""], rows) : "";
}

/** @param {HTMLElement} body @param {Model} model @param {string} linkId */
async function showLink(body, { network, links, status }, linkId) {
  // While the database is away there is no history, and the rest is still worth showing.
  const [page, past, users] = await Promise.all([
    call("ListSources", { network, linkId, pageSize: SOURCES_SHOWN }),
    pastPrices(network, linkId).catch(() => []),
    status?.groups ? usersOf(network, linkId) : "",
  ]);
  const [state, holder] = [links.get(linkId), element("div", {})];
  if (!state) throw new Error("the link has been removed");
  const [notes, unit] = [linkNotes(state, page.unit), state.link.unit ?? page.unit];
  body.replaceChildren(
    paragraph(`${percent(state)} of ${load(state.link.capacity, state.link, page.unit)} is in use${notes && ` (${notes})`}. It ${state.price > 0 ? "gives" : "is"} ${priceInWords(state.price, unit)}.`),
    await overrideForm(network, { linkId }, unit),
    holder,
    users,
    page.sources.length ? table(["Sources with a path over it", "Rate", "Weight 1 buys", "Price", ""], sourceRows(page)) : paragraph("No source has a path over it."),
    page.nextPageToken ? paragraph(`These are the first ${page.sources.length}.`) : "",
  );
  if (past.length < 2 || past.every(([, bought]) => bought === null)) return;
  history?.plot?.destroy();
  history = new Chart(holder, { height: 170, kind: "prices", unitOf: () => unit });
  history.show(["Weight 1 buys"], [past.map(([time]) => time), past.map(([, bought]) => bought)]);
}
