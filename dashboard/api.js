// Calls to the public API, as JSON by the Connect protocol, and finding the server that runs a network.

import { SilenceTimer, hedgedFetch, sleep } from "./patience.js";

/** @typedef {Record<string, any>} Message */
/** @typedef {{url?: string, token?: string}} Destination What is to differ from the network's server, and from the page's token. */

export class Status extends Error {
  /** @param {string} code Such as "not_found". @param {string} message */
  constructor(code, message) {
    super(message);
    this.code = code;
  }
}

/** Any other error, such as that of a failed fetch, counts as unavailable. @param {unknown} error */
export function asStatus(error) {
  return error instanceof Status ? error : new Status("unavailable", error instanceof Error ? error.message : String(error));
}

const HOME = new URL(".", location.href).href.replace(/\/$/, "");
/** In milliseconds. */
const PATIENCE = 2500;
const LONGEST_CALL = 60_000;

const MAX_ATTEMPTS = 3;
const HEARTBEATS = "shadowprice-heartbeats";
let server = HOME;
/** The others of the fleet, as last heard. @type {string[]} */
let fleet = [];
let callsUnderWay = new AbortController();

/** Protobuf's JSON has strings for numbers of 64 bits, and for those that are not finite. These are the keys that may have one. */
const NUMBERS = new Set(
  `revision version rounds links groups sources leases absentLeases overcommittedLinks linksWithShrunkFloors staleLinks rivalCount
   overrides count gainerCount gap utility residual budgetResidual price`.split(/\s+/),
);
const END_OF_STREAM = 2;

/** @param {string} text @returns {Message} */
const parse = (text) => JSON.parse(text, (key, value) => (typeof value === "string" && NUMBERS.has(key) ? Number(value) : value));

/**
 * Returns the response if it is in the same dialect, and otherwise throws.
 * @param {Destination} destination @param {string} method @param {string} type @param {BodyInit} body @param {AbortSignal} signal
 */
async function post({ url = server, token: given }, method, type, body, signal) {
  const token = given || sessionStorage.getItem("token");
  const headers = {
    "content-type": type,
    ...(token && { authorization: `Bearer ${token}` }),
    ...(url === HOME && { "shadowprice-forward": "1", [HEARTBEATS]: "1" }),
  };
  // What is costly, or changes something, is asked for only once.
  const attempts = /\/(Explain|ListBottlenecks|Set|Clear)/.test(method) ? 1 : MAX_ATTEMPTS;
  const response = await hedgedFetch(`${url}/shadowprice.v1.${method}?defaults`, { method: "POST", headers, body }, signal, attempts);
  if (response.headers.get("content-type") !== type) throw new Status("unavailable", `a proxy answers with HTTP ${response.status}`);
  return response;
}

/** @param {string} method Of OperatorService. @param {Message} request @param {AbortSignal} [signal] @param {Destination} [destination] */
export async function call(method, request, signal = new AbortController().signal, destination = {}) {
  const any = AbortSignal.any([signal, callsUnderWay.signal, AbortSignal.timeout(LONGEST_CALL)]);
  const response = await post(destination, `OperatorService/${method}`, "application/json", JSON.stringify(request), any);
  const reply = parse(await response.text());
  if (!response.ok) throw new Status(reply.code, reply.message);
  return reply;
}

/** Makes every call that still waits fail. A browser allows six connections to one host, and a server that hangs would keep them all. */
export function abandonCalls() {
  callsUnderWay.abort(new Status("unavailable", "the connection was lost"));
  callsUnderWay = new AbortController();
}

/** @param {string} method Of WatchService. @param {Message} request @param {AbortSignal} signal @returns {AsyncGenerator<Message>} */
export async function* watch(method, request, signal) {
  const message = new TextEncoder().encode(JSON.stringify(request));
  const body = Uint8Array.of(0, 0, 0, 0, 0, ...message);
  new DataView(body.buffer).setUint32(1, message.length);
  const silence = new SilenceTimer(3 * PATIENCE);
  try {
    silence.restart();
    const response = await post({}, `WatchService/${method}`, "application/connect+json", body, AbortSignal.any([signal, silence.signal]));
    const hasHeartbeats = response.headers.has(HEARTBEATS);
    if (!hasHeartbeats) silence.stop();
    for await (const [flags, frame] of frames(response.body, () => hasHeartbeats && silence.restart())) {
      const update = parse(new TextDecoder().decode(frame));
      if (flags & END_OF_STREAM && update.error) throw new Status(update.error.code, update.error.message);
      // A heartbeat has neither.
      if (update.status || update.more) yield update;
    }
    throw new Status("unavailable", "the connection was lost");
  } finally {
    silence.stop();
  }
}

/**
 * @param {ReadableStream<Uint8Array> | null} body @param {() => unknown} onBytes Called whenever some arrive.
 * @returns {AsyncGenerator<[number, Uint8Array]>}
 */
async function* frames(body, onBytes) {
  if (!body) return;
  const reader = body.getReader();
  let unread = new Uint8Array();
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    onBytes();
    const joined = new Uint8Array(unread.length + chunk.value.length);
    joined.set(unread);
    joined.set(chunk.value, unread.length);
    for (unread = joined; unread.length >= 5; ) {
      const end = 5 + new DataView(unread.buffer, unread.byteOffset).getUint32(1);
      if (unread.length < end) break;
      yield [unread[0], unread.subarray(5, end)];
      unread = unread.subarray(end);
    }
  }
}

/** The URL to call about the network, by the word of one server. @param {string} url @param {string} network */
async function ask(url, network) {
  const reply = await call("LocateNetwork", { network }, AbortSignal.timeout(2 * PATIENCE), { url });
  fleet = reply.servers;
  // The owner's address may be out of this browser's reach, so it has to answer before it is used.
  if (reply.owner) await call("LocateNetwork", { network }, AbortSignal.timeout(2 * PATIENCE), { url: reply.owner });
  return reply.owner || url;
}

/**
 * Sends later calls to this page's own address, which forwards them, or else to the network's owner.
 * @param {string} network
 */
export async function locate(network) {
  const home = ask(HOME, network);
  // This settles only if the page's own address fails or is slow.
  const isNeeded = Promise.race([home, sleep(PATIENCE)]).then((found) => found && new Promise(() => {}), () => {});
  const others = fleet.filter((url) => url !== HOME).map((url) => isNeeded.then(() => ask(url, network)));
  try {
    server = await Promise.any([home, ...others]);
  } catch (failure) {
    const { errors } = /** @type {AggregateError} */ (failure);
    throw errors.find((error) => error instanceof Status) ?? errors[0];
  }
}

/**
 * Fails once the server has stopped answering, which a silent stream would never show.
 * @param {string} network @param {AbortSignal} signal
 */
export async function watchdog(network, signal) {
  while (!signal.aborted) {
    await sleep(PATIENCE);
    await ask(server, network);
  }
}
