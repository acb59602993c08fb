// Ways not to wait for ever on a server that hangs behind a proxy, which keeps the connection open.

/** In milliseconds. */
const HEDGE_DELAY = 700;

/** @param {number} milliseconds */
export const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/**
 * Fetches again while the response is late, since a balancer gives each attempt to the next server.
 * The first attempt to end decides, and the others are aborted.
 * @param {string} url @param {RequestInit} request @param {AbortSignal} signal @param {number} most
 * @returns {Promise<Response>}
 */
export function hedgedFetch(url, request, signal, most) {
  const attempts = Array.from({ length: most }, () => new AbortController());
  return Promise.race(
    attempts.map(async (attempt, nth) => {
      if (nth > 0) await sleep(nth * HEDGE_DELAY);
      try {
        return await fetch(url, { ...request, signal: AbortSignal.any([signal, attempt.signal]) });
      } finally {
        if (!attempt.signal.aborted) attempts.filter((other) => other !== attempt).forEach((other) => other.abort());
      }
    }),
  );
}

/** Aborts its signal unless it is restarted or stopped in time. */
export class SilenceTimer extends AbortController {
  #limit;
  #timer = 0;

  /** @param {number} limit In milliseconds. */
  constructor(limit) {
    super();
    this.#limit = limit;
  }

  restart() {
    this.stop();
    this.#timer = setTimeout(() => this.abort(), this.#limit);
  }

  stop() {
    clearTimeout(this.#timer);
  }
}
