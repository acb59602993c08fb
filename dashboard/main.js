// Follows one network's streams, across restarts and takeovers, and draws what they say.

import { abandonCalls, asStatus, call, locate, watch, watchdog } from "./api.js";
import { Charts } from "./charts.js";
import { openDetails } from "./details.js";
import { element, find, update } from "./dom.js";
import { number } from "./format.js";
import { Groups } from "./groups.js";
import { Topology } from "./map.js";
import { Overview } from "./overview.js";
import { Sources, drawLinks } from "./tables.js";

/** @typedef {import("./api.js").Message} Message */
/**
 * @typedef {object} Model
 * @property {string} network
 * @property {AbortSignal} connection It is aborted while the streams are down.
 * @property {Message} [status]
 * @property {Message[]} trace
 * @property {Map<string, Message>} links
 * @property {Map<string, Message>} nodes
 * @property {number} shape Rises whenever the map must be laid out again.
 */
/** @typedef {Model & {status: Message}} LiveModel A model whose first update has come. */

/** In milliseconds. */
const FRAME = 250;
const RETRY = 700;

/** @type {Model} */
const model = { network: "", connection: AbortSignal.abort(), trace: [], links: new Map(), nodes: new Map(), shape: 0 };
const [charts, groups, overview, sources] = [new Charts(), new Groups(), new Overview(), new Sources()];
const topology = new Topology(redraw, (id) => openDetails(model, "link", id));
let following = new AbortController();
let frame = 0;

/** @param {"connecting" | "live" | "reconnecting" | "error"} state @param {string} text */
function say(state, text) {
  document.body.dataset.state = state;
  if (find("#state").textContent !== text) find("#state").textContent = text;
}

function redraw() {
  frame ||= requestAnimationFrame(() => {
    frame = 0;
    draw();
  });
}

function draw() {
  const { status } = model;
  find("#empty").hidden = !status || model.links.size > 0;
  find("main").hidden = !status || model.links.size === 0;
  if (!status || find("main").hidden) return;
  const { gap, residual, budgetResidual, utility, rounds } = status.progress;
  const figures = [
    ["Status", status.phase.replace("PHASE_", "").replace("_", " ").toLowerCase()],
    [gap === undefined ? "Residual" : "Gap", (gap ?? residual).toExponential(1)],
    ...(budgetResidual === undefined ? [] : [["Budget residual", budgetResidual.toExponential(1)]]),
    ["Rounds", rounds.toLocaleString("en")],
    ["Utility", utility === undefined ? "private" : number(utility, 5)],
    ["Sources", status.sources.toLocaleString("en")],
    ["Leases", status.leases.toLocaleString("en")],
    ["Method", status.method.algorithm],
  ];
  update(find("#figures"), figures.map(([name, value]) => element("div", {}, element("dt", {}, name), element("dd", {}, value))));
  const links = [...model.links.values()].sort((a, b) => b.price - a.price || b.load - a.load);
  const live = { ...model, status };
  topology.draw(live, links);
  drawLinks(live, links);
  charts.draw(live, links);
  groups.draw(live, links);
  overview.draw(live, groups.all);
}

async function listNetworks() {
  const names = (await call("ListNetworks", {}, AbortSignal.timeout(5000))).networks.map((/** @type {Message} */ { name }) => name);
  model.network ||= names.includes("default") ? "default" : (names[0] ?? "default");
  update(find("#network"), [...new Set([...names, model.network])].map((value) => element("option", { value }, value)));
  find("#network").value = model.network;
}

/** @param {AbortSignal} signal */
async function followPrices(signal) {
  /** @type {Message[]} */
  let parts = [];
  let isFirst = true;
  for await (const part of watch("WatchPrices", { network: model.network }, signal)) {
    parts.push(part);
    if (part.more) continue;
    if (isFirst) model.links.clear();
    if (part.replacesNodes) model.nodes = new Map(parts.flatMap(({ nodes }) => nodes.map((/** @type {Message} */ node) => [node.id, node])));
    let reshaped = part.replacesNodes;
    for (const state of parts.flatMap(({ links }) => links)) {
      const before = model.links.get(state.link.id)?.link;
      reshaped ||= before?.fromNode !== state.link.fromNode || before?.toNode !== state.link.toNode;
      model.links.set(state.link.id, state);
    }
    for (const id of parts.flatMap(({ removedLinks }) => removedLinks)) reshaped = model.links.delete(id);
    Object.assign(model, { connection: signal, status: part.status, shape: model.shape + Number(reshaped) });
    [parts, isFirst] = [[], false];
    say("live", part.status.server ? `Live, from ${part.status.server}` : "Live");
  }
}

/** @param {AbortSignal} signal */
async function followConvergence(signal) {
  for await (const { trace } of watch("WatchConvergence", { network: model.network }, signal)) model.trace = trace;
}

/** A browser allows few connections to one host, so a tab that is hidden gives up its streams. */
async function follow() {
  following.abort();
  const { signal } = (following = new AbortController());
  while (!signal.aborted && !document.hidden) {
    const attempt = new AbortController();
    const either = AbortSignal.any([signal, attempt.signal]);
    try {
      await (model.network ? listNetworks().catch(() => {}) : listNetworks());
      await locate(model.network);
      if (!signal.aborted) await Promise.race([followPrices(either), followConvergence(either), watchdog(model.network, either)]);
    } catch (failure) {
      if (signal.aborted) return;
      abandonCalls();
      const error = asStatus(failure);
      const isDenied = error.code === "unauthenticated" || error.code === "permission_denied";
      if (isDenied || error.code === "not_found" || error.code === "invalid_argument") {
        model.status = undefined;
        say("error", error.message);
      } else {
        say("reconnecting", "Reconnecting…");
      }
      find("#login").hidden = !isDenied;
      if (isDenied) return find("#token").focus();
    } finally {
      attempt.abort();
    }
    await new Promise((resolve) => setTimeout(resolve, RETRY * (0.5 + Math.random())));
  }
}

function begin() {
  Object.assign(model, { network: new URLSearchParams(location.hash.slice(1)).get("network") ?? "", status: undefined, trace: [] });
  charts.clear();
  groups.clear();
  overview.clear();
  find("#login").hidden = true;
  say("connecting", "Connecting…");
  follow();
}

find("#network").onchange = () => (location.hash = new URLSearchParams({ network: find("#network").value }).toString());
find("#network").onfocus = () => listNetworks().catch(() => {});
find("#links input").oninput = redraw;
find("#login").onsubmit = (/** @type {Event} */ event) => {
  event.preventDefault();
  sessionStorage.setItem("token", encodeURIComponent(find("#token").value.trim()));
  find("#token").value = "";
  begin();
};
document.addEventListener("click", ({ target }) => {
  const button = target instanceof Element ? target.closest("[data-kind]") : null;
  const { kind, id = "" } = button instanceof HTMLElement ? button.dataset : {};
  if (kind === "link" || kind === "group" || kind === "source") openDetails(model, kind, id);
});
document.addEventListener("visibilitychange", follow);
window.addEventListener("hashchange", begin);
setInterval(() => {
  redraw();
  if (model.status && !document.hidden) sources.draw({ ...model, status: model.status });
}, FRAME);
begin();
