// The dialog: why a source has its rate, or a link's past and who is on it.

import { Chart, pastPrices } from "./charts.js";
import { element, find, opener, row } from "./dom.js";
import { count, linkNotes, number, percent, rate } from "./format.js";
import { asStatus, call } from "./grpc.js";
import { sourceRows } from "./tables.js";

/** @typedef {import("./protobuf.js").Message} Message */
/** @typedef {import("./main.js").Model} Model */

const SOURCES_SHOWN = 50;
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
};
const LOW_USE_WITH_FLOOR =
  "it uses little of its share. Its floor (min_rate) stays reserved even while unused, and it lends only what is above that, until it fills this grant";

const paragraph = (/** @type {string} */ text) => element("p", {}, text);
const table = (/** @type {string[]} */ header, /** @type {Node[]} */ rows) => element("table", {}, row(header, "th"), ...rows);

/** @type {Chart | undefined} */
let history;

/** @param {Model} model @param {"link" | "source"} kind @param {string} id */
export async function openDetails(model, kind, id) {
  const body = element("div", {}, paragraph("Working it out…"));
  find("#details h2").textContent = id;
  find("#details > div").replaceWith(body);
  if (!find("#details").open) find("#details").showModal();
  try {
    await (kind === "link" ? showLink : explain)(body, model, id);
  } catch (error) {
    body.replaceChildren(paragraph(`Cannot show this: ${asStatus(error).message}.`));
  }
}

/** @param {HTMLElement} body @param {Model} model @param {string} sourceId */
async function explain(body, { network }, sourceId) {
  const { explanation, unit } = await call("ExplainSource", { network, sourceId });
  const { state, rule, bottlenecks, rateAtDoubleWeight, rateWithMoreCapacity } = explanation;
  const others = (/** @type {Message} */ { rivals, rivalCount }) => {
    const listed = rivals.map((/** @type {Message} */ rival) => element("div", {}, opener("source", rival.sourceId), ` ${rate(rival.rate, unit)}`));
    return element("div", {}, ...listed, rivalCount > rivals.length ? `and ${count(rivalCount - rivals.length, "other")}` : "");
  };
  const rows = bottlenecks.map((/** @type {Message} */ bottleneck) => {
    const { link, price } = bottleneck.state;
    return row([opener("link", link.id), number(price), rate(link.capacity, unit), rate(bottleneck.ownRate, unit), others(bottleneck)]);
  });
  const reason = rule === "RULE_LOW_USE" && state.source.minRate > 0 ? LOW_USE_WITH_FLOOR : REASONS[rule];
  const due = state.raisePending ? ` It is due ${rate(state.targetRate, unit)}.` : "";
  const wider = rateWithMoreCapacity === undefined ? "" : ` With 10% more capacity on ${bottlenecks[0].state.link.id}, about ${rate(rateWithMoreCapacity, unit)}.`;
  body.replaceChildren(
    paragraph(`It has ${rate(state.rate, unit)} at a price of ${number(state.price)}, because ${reason}.${due}`),
    paragraph(`With twice the weight it would get about ${rate(rateAtDoubleWeight, unit)}.${wider}`),
    rows.length ? table(["Bottleneck", "Price", "Capacity", "Its rate", "Others"], rows) : "",
  );
}

/** @param {HTMLElement} body @param {Model} model @param {string} linkId */
async function showLink(body, { network, links }, linkId) {
  // While the database is away there is no history, and the rest is still worth showing.
  const [page, past] = await Promise.all([call("ListSources", { network, linkId, pageSize: SOURCES_SHOWN }), pastPrices(network, linkId).catch(() => [])]);
  const [state, holder] = [links.get(linkId), element("div", {})];
  if (!state) throw new Error("the link has been removed");
  const notes = linkNotes(state, page.unit);
  body.replaceChildren(
    paragraph(`${percent(state)} of ${rate(state.link.capacity, page.unit)} is in use, at a price of ${number(state.price)}${notes && ` (${notes})`}.`),
    holder,
    page.sources.length ? table(["Sources with a path over it", "Rate", "Price", ""], sourceRows(page)) : paragraph("No source has a path over it."),
    page.nextPageToken ? paragraph(`These are the first ${page.sources.length}.`) : "",
  );
  if (past.length < 2) return;
  history?.plot?.destroy();
  history = new Chart(holder, { height: 170, kind: "prices" });
  history.show(["price"], [past.map(([time]) => time), past.map(([, price]) => price)]);
}
