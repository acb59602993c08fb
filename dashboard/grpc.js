// gRPC-Web calls to the public API, and finding the server that runs a network.

import { SilenceTimer, hedgedFetch, sleep } from "./patience.js";
import { decode, encode } from "./protobuf.js";

/** @typedef {import("./protobuf.js").Message} Message */

export const Code = { INVALID_ARGUMENT: 3, NOT_FOUND: 5, PERMISSION_DENIED: 7, UNAVAILABLE: 14, UNAUTHENTICATED: 16 };

export class Status extends Error {
  /** @param {number} code @param {string} message */
  constructor(code, message) {
    super(message);
    this.code = code;
  }
}

/** Any other error, such as that of a failed fetch, counts as UNAVAILABLE. @param {unknown} error */
export function asStatus(error) {
  return error instanceof Status ? error : new Status(Code.UNAVAILABLE, error instanceof Error ? error.message : String(error));
}

const HOME = new URL(".", location.href).href.replace(/\/$/, "");
/** In milliseconds. */
const PATIENCE = 2500;

const MAX_ATTEMPTS = 3;
const HEARTBEATS = "shadowprice-heartbeats";
let server = HOME;
/** The others of the fleet, as last heard. @type {string[]} */
let fleet = [];

/**
 * @param {string} method Such as "WatchService/WatchPrices".
 * @param {Message} request @param {AbortSignal} [signal] @param {string} [url]
 * @returns {AsyncGenerator<Message>}
 */
export async function* stream(method, request, signal, url = server) {
  const type = `.shadowprice.v1.${method.split("/")[1]}`;
  const payload = encode(`${type}Request`, request);
  const body = new Uint8Array(5 + payload.length);
  new DataView(body.buffer).setUint32(1, payload.length);
  body.set(payload, 5);
  const token = sessionStorage.getItem("token");
  const headers = {
    "content-type": "application/grpc-web+proto",
    ...(token && { authorization: `Bearer ${token}` }),
    // Another server of the fleet may be of a release that allows no such headers from this origin.
    ...(url === HOME && { "shadowprice-forward": "1", [HEARTBEATS]: "1" }),
  };
  const silence = new SilenceTimer(3 * PATIENCE);
  try {
    const either = AbortSignal.any(signal ? [signal, silence.signal] : [silence.signal]);
    if (method.startsWith("WatchService/")) silence.restart();
    // An explanation is costly, so it is asked for only once.
    const attempts = method.endsWith("/ExplainSource") ? 1 : MAX_ATTEMPTS;
    const response = await hedgedFetch(`${url}/shadowprice.v1.${method}`, { method: "POST", headers, body }, either, attempts);
    if (!response.headers.get("content-type")?.startsWith("application/grpc-web")) {
      throw new Status(Code.UNAVAILABLE, `a proxy answers with HTTP ${response.status}`);
    }
    const hasHeartbeats = response.headers.has(HEARTBEATS);
    if (!hasHeartbeats) silence.stop();

    let trailers = response.headers;
    for await (const [flags, frame] of frames(response.body, () => hasHeartbeats && silence.restart())) {
      if (flags & 128) trailers = new Headers([...new TextDecoder().decode(frame).matchAll(/(.+?):(.*)/g)].map(asHeader));
      else if (frame.length > 0 || !hasHeartbeats) yield decode(`${type}Response`, frame);
    }
    const code = Number(trailers.get("grpc-status") ?? Code.UNAVAILABLE);
    if (code !== 0) throw new Status(code, decodeURIComponent(trailers.get("grpc-message") ?? "the connection was lost"));
  } finally {
    silence.stop();
  }
}

/** @param {RegExpExecArray} line @returns {[string, string]} */
const asHeader = ([, name, value]) => [name, value];

/** @param {string} method @param {Message} request @param {AbortSignal} [signal] @param {string} [url] */
export async function call(method, request, signal, url) {
  /** @type {Message} */
  let reply = {};
  for await (reply of stream(`OperatorService/${method}`, request, signal, url));
  return reply;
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
  const reply = await call("LocateNetwork", { network }, AbortSignal.timeout(2 * PATIENCE), url);
  fleet = reply.servers;
  // The owner's address may be out of this browser's reach, so it has to answer before it is used.
  if (reply.owner) await call("LocateNetwork", { network }, AbortSignal.timeout(2 * PATIENCE), reply.owner);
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
