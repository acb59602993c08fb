// gRPC-Web calls to the public API, and finding the server that runs a network.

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
const PATIENCE = 2500;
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
  const headers = { "content-type": "application/grpc-web+proto", ...(token && { authorization: `Bearer ${token}` }) };
  const response = await fetch(`${url}/shadowprice.v1.${method}`, { method: "POST", headers, body, signal });

  let trailers = response.headers;
  for await (const [flags, frame] of frames(response.body)) {
    if (flags & 128) trailers = new Headers([...new TextDecoder().decode(frame).matchAll(/(.+?):(.*)/g)].map(asHeader));
    else yield decode(`${type}Response`, frame);
  }
  const code = Number(trailers.get("grpc-status") ?? Code.UNAVAILABLE);
  if (code !== 0) throw new Status(code, decodeURIComponent(trailers.get("grpc-message") ?? "the connection was lost"));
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

/** @param {ReadableStream<Uint8Array> | null} body @returns {AsyncGenerator<[number, Uint8Array]>} */
async function* frames(body) {
  if (!body) return;
  const reader = body.getReader();
  let unread = new Uint8Array();
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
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

/** The URL of the network's owner, by the word of one server. @param {string} url @param {string} network */
async function ask(url, network) {
  const reply = await call("LocateNetwork", { network }, AbortSignal.timeout(2 * PATIENCE), url);
  fleet = reply.servers;
  return reply.owner || url;
}

/** Sends later calls to the server that runs the network. @param {string} network */
export async function locate(network) {
  try {
    server = await Promise.any([...new Set([HOME, ...fleet])].map((url) => ask(url, network)));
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
    await new Promise((resolve) => setTimeout(resolve, PATIENCE));
    await ask(server, network);
  }
}
