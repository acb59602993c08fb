// Showing overrides, and the form in which an admin sets and clears one.

import { asStatus, call } from "./api.js";
import { element, find, opener } from "./dom.js";
import { adjustment, moment } from "./format.js";

/** @typedef {import("./api.js").Message} Message */

const LENGTHS = { "15 minutes": 900, "1 hour": 3600, "4 hours": 14_400, "1 day": 86_400, "1 week": 604_800 };
const PREFIXES = "kMGTP";

/** @param {Message} override */
const terms = (override) =>
  `${adjustment(override.adjustment, override.unit)} until ${moment(override.until)}, set by ${override.author}${override.reason && `: ${override.reason}`}`;

/** A line for a list. @param {Message} override */
export function overrideItem(override) {
  const [kind, id] = override.linkId ? /** @type {const} */ (["link", override.linkId]) : /** @type {const} */ (["group", override.groupId]);
  return element("li", {}, `Override: ${kind} `, opener(kind, id), ` has ${terms(override)}`);
}

/** Reads a number with an optional prefix, such as 100M. @param {string} label @param {string} text @param {string} unit */
function parseRate(label, text, unit) {
  const suffix = [unit, ...(unit === "bit/s" ? ["bps", "b/s"] : [])].find((it) => text.endsWith(it)) ?? "";
  const bare = text.slice(0, text.length - suffix.length).trim().replace(/K$/, "k");
  const [, digits, prefix] = /^([\d.]+(?:e[+-]?\d+)?) ?([kMGTP]?)$/.exec(bare) ?? [];
  // In a unit that has a prefix already, 100M could mean two things.
  const isClear = !prefix || !/^[kKMGTP]i?(b|B|W)/.test(unit);
  if (!isClear || !Number.isFinite(Number(digits))) throw new Error(`${label} must be a number in ${unit}${isClear ? ", such as 250 or 100M" : ""}`);
  return Number(digits) * 1000 ** (prefix ? PREFIXES.indexOf(prefix) + 1 : 0);
}

/** @param {string} label @param {string} name @param {object} [properties] */
const field = (label, name, properties = {}) => element("label", {}, label, element("input", { name, autocomplete: "off", ...properties }));

/** @param {FormData} data @param {string} unit */
function read(data, unit) {
  const text = (/** @type {string} */ name) => String(data.get(name) ?? "").trim();
  const unlimited = text("maxRate") === "unlimited";
  return {
    adjustment: {
      ...(text("capacity") && { capacity: parseRate("The capacity", text("capacity"), unit) }),
      ...(text("maxRate") && (unlimited ? { unlimited } : { maxRate: parseRate("The max rate", text("maxRate"), unit) })),
      ...(text("weight") && { weight: Number(text("weight")) }),
      ...(text("priority") && { priority: Number(text("priority")) }),
    },
    duration: `${text("seconds")}s`,
    reason: text("reason"),
  };
}

/**
 * Says how a link or a group is overridden, and lets an admin change that.
 * @param {string} network @param {{linkId: string} | {groupId: string}} subject @param {string} unit
 */
export async function overrideForm(network, subject, unit) {
  const { overrides } = await call("ListOverrides", { network });
  const present = /** @type {Message[]} */ (overrides).find((it) => Object.entries(subject).every(([key, id]) => it[key] === id));
  const fields =
    "linkId" in subject
      ? [field(`Capacity, in ${unit}`, "capacity", { required: true })]
      : [
          field(`Max rate, in ${unit}`, "maxRate", { placeholder: "or unlimited" }),
          field("Weight", "weight", { type: "number", min: 0, step: "any" }),
          field("Priority", "priority", { type: "number", min: -8, max: 8 }),
        ];
  const lengths = Object.entries(LENGTHS).map(([label, value]) => element("option", { value, selected: value === 3600 }, label));
  const token = Object.assign(field("An admin's token", "token", { type: "password" }), { hidden: true });
  const failure = element("p", { role: "alert" });
  const buttons = [element("button", {}, "Set override"), present ? element("button", { name: "clear", formNoValidate: true }, "Clear override") : ""];
  const form = /** @type {HTMLFormElement} */ (element("form", { className: "override" }));
  form.append(
    element("p", {}, present ? `It is overridden with ${terms(present)}.` : "Override it for a while:"),
    ...fields,
    element("label", {}, "For", element("select", { name: "seconds" }, ...lengths)),
    field("Reason", "reason", { maxLength: 200 }),
    token,
    element("div", {}, ...buttons),
    failure,
  );
  form.onsubmit = async (event) => {
    event.preventDefault();
    const data = new FormData(form, event.submitter);
    // The token is used for this call alone, so that a page which is left open stays a viewer's.
    const options = { token: encodeURIComponent(String(data.get("token")).trim()) };
    try {
      const [method, rest] = data.has("clear") ? ["ClearOverride", {}] : ["SetOverride", read(data, unit)];
      await call(method, { network, ...subject, ...rest }, undefined, options);
      find("#details").close();
    } catch (error) {
      const { code, message } = asStatus(error);
      failure.textContent = `${message}.`;
      if (code !== "permission_denied" && code !== "unauthenticated") return;
      token.hidden = false;
      token.querySelector("input")?.focus();
    }
  };
  return form;
}
