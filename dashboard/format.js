// Numbers and states, in the words that the command line uses.

/** @typedef {import("./api.js").Message} Message */

const PREFIXES = ["", "k", "M", "G", "T", "P"];
const DATA_UNITS = ["bit/s", "bits/s", "b/s", "bps", "B/s", "Bps", "byte/s", "bytes/s"];

/** @param {number} value @param {number} [digits] */
export function number(value, digits = 4) {
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  return size === 0 || (size >= 1e-3 && size < 1e7) ? String(rounded) : rounded.toExponential().replace("+", "");
}

/** @param {number} value @param {string} unit */
export function rate(value, unit) {
  const power = DATA_UNITS.includes(unit) ? Math.min(5, Math.max(0, Math.floor(Math.log10(value * 1.00005) / 3))) : 0;
  return `${number(value / 1000 ** power)} ${PREFIXES[power]}${unit}`;
}

/** A load on a link, in its own unit or else the network's. @param {number} value @param {Message} link @param {string} unit */
export const load = (value, link, unit) => rate(value, link.unit ?? unit);

/** A price as the rate that a weight of 1 buys at it. @param {number} price @param {string} unit */
export const buys = (price, unit) => (isFree(price) ? "free" : rate(1 / price, unit));

/** The same on a link, in its own unit or else the network's. @param {Message} link @param {number} price @param {string} unit */
export const buysOf = (link, price, unit) => (link.capacity === 0 ? "nothing" : buys(price, link.unit ?? unit));

export const isFree = (/** @type {number} */ price) => !(price >= 1e-18);

/** A price within a sentence. @param {number} price @param {string} unit */
export const priceInWords = (price, unit) => (isFree(price) ? "free" : `${buys(price, unit)} for weight 1 (price ${number(price)})`);

/** @param {number} seconds */
export function duration(seconds) {
  const minutes = Math.floor(seconds / 60);
  return minutes >= 60 ? `${Math.floor(minutes / 60)}h ${minutes % 60}m` : minutes ? `${minutes}m` : `${Math.round(seconds)}s`;
}

/** In the browser's time zone, with the date unless it is within six days. @param {string} time */
export function moment(time) {
  /** @type {Intl.DateTimeFormatOptions} */
  const day = Date.parse(time) - Date.now() < 6 * 86_400_000 ? { weekday: "short" } : { day: "numeric", month: "short" };
  return new Date(time).toLocaleString("en-GB", { ...day, hour: "2-digit", minute: "2-digit", timeZoneName: "short" });
}

/** @param {Message} terms An Adjustment. @param {string} unit */
export const adjustment = ({ capacity, weight, maxRate, unlimited, priority }, unit) =>
  thoseThatHold([
    [capacity !== undefined, `capacity ${rate(capacity ?? 0, unit)}`],
    [weight, `weight ${weight}`],
    [unlimited || maxRate !== undefined, `max_rate ${unlimited ? "unlimited" : rate(maxRate ?? 0, unit)}`],
    [priority !== undefined, `priority ${priority}`],
  ]).join(", ");

/** @param {Message} state A LinkState or a GroupState. @param {string} unit */
export const nextChange = ({ nextChange: next }, unit) =>
  next ? `${adjustment(next.adjustment, unit) || "its inherited priority"} from ${moment(next.time)}${next.cutEarly ? " (grants are cut already)" : ""}` : "";

/** @param {number} part From 0 to 1. */
export const share = (part) => `${(100 * part).toFixed(part > 0 && part < 0.0995 ? 1 : 0)}%`;

/** @param {number} value @param {string} noun */
export const count = (value, noun) => `${value.toLocaleString("en")} ${noun}${value === 1 ? "" : "s"}`;

/** @param {Message} state A LinkState. */
export const utilisation = ({ link, load, background }) => (link.capacity > 0 ? (load + background) / link.capacity : 0);

/** @param {Message} state A LinkState. */
export const percent = (state) => (state.link.capacity > 0 ? `${Math.round(100 * utilisation(state))}%` : "–");

/** @param {[unknown, string][]} notes */
const thoseThatHold = (notes) => notes.filter(([holds]) => holds).map(([, note]) => note);

/** @param {Message} state A LinkState. @param {string} unit */
export const linkNotes = (state, unit) =>
  thoseThatHold([
    [state.link.capacity === 0, "down"],
    [state.pricePriority !== undefined, `price for priority ${state.pricePriority}`],
    [state.overridden, "overridden"],
    [state.nextChange, nextChange(state, state.link.unit ?? unit)],
    [state.overcommitted, "overcommitted"],
    [state.floorsShrunk, "floors shrunk"],
    [state.raisesFrozen, "waiting for clients to return"],
    [state.hasAgent, state.stale ? "stale" : "agent"],
    [state.background, `${load(state.background, state.link, unit)} background`],
  ]).join(", ");

/** @param {Message} state A SourceState. */
export const uses = (state) => Object.entries(state.uses).sort().map(([key, value]) => `${key}=${number(value)}`).join(" ");

/** @param {Message} state A SourceState. @param {string} unit */
export const sourceNotes = (state, unit) =>
  thoseThatHold([
    [state.source.group, `in ${state.source.group}`],
    [state.priority, `priority ${state.priority}`],
    [uses(state), `uses ${uses(state)}`],
    [state.blocked, "blocked"],
    [state.standing, "standing"],
    [state.leased, "leased"],
    [state.source.private, "private"],
    [state.lending, state.source.minRate > 0 ? "lending (its floor stays reserved)" : "lending"],
    [state.raisePending, `rising to ${rate(state.targetRate, unit)}`],
  ]).join(", ");

/** What holds a rate. @param {Message} state A GroupState, or a SourceState. */
export function groupNotes({ rule, bottleneckLink, bottleneckGroup, priority, overridden, overcommitted }) {
  const limit = bottleneckGroup ? `the max_rate of ${bottleneckGroup}` : bottleneckLink || "its links";
  /** @type {Record<string, string>} */
  const reasons = {
    RULE_IDLE: "idle",
    RULE_SATISFIED: `has all that it wants${bottleneckGroup ? `, within ${limit}` : ""}`,
    RULE_FLOOR: "has its floors, which take its whole budget",
    RULE_NO_ROOM: `${limit} has no room`,
    RULE_PRIORITY: `higher priorities take ${limit}`,
    RULE_SHARE: `has its share of ${limit}`,
    RULE_CAP: "has its max_rate",
  };
  return thoseThatHold([
    [priority, `priority ${priority}`],
    [reasons[rule], reasons[rule]],
    [overridden, "overridden"],
    [overcommitted, "overcommitted"],
  ]).join(", ");
}

/** @param {Message} status A NetworkStatus. */
export const troubles = (status) =>
  thoseThatHold([
    [status.storeFailing, "The database is failing, so changes are refused"],
    [["PHASE_ROUND_LIMIT", "PHASE_DIVERGED"].includes(status.phase), "The method has given up short of the optimum"],
    [status.furthestSource, `Source "${status.furthestSource}" is furthest from its optimal rate`],
    [status.phase === "PHASE_ROUND_LIMIT" && status.progress.budgetResidual > 10 * status.method.tolerance, "The groups' budgets have not settled"],
    [status.absentLeases, `${count(status.absentLeases, "client")} not back since the restart`],
    [status.linksWithShrunkFloors, `${count(status.linksWithShrunkFloors, "link")} with floors shrunk to fit`],
    [status.overcommittedLinks, `${count(status.overcommittedLinks, "link")} overcommitted until cuts are acknowledged`],
    [status.staleLinks, `${count(status.staleLinks, "link")} with a silent agent`],
  ]).concat(status.warnings);
