// Asking the server again and again for what no stream brings, and no more often than it is worth.

export class Poll {
  #last = { question: "", revision: -1, next: 0 };
  #isAsking = false;

  /** @param {number} pause The least milliseconds between two looks. A slow look is also followed by ten times as long a pause. */
  constructor(pause) {
    this.pause = pause;
  }

  /**
   * Calls `look` if the question is new, or if the revision has changed and the pause is over.
   * A browser allows few connections to one host, so a look ends with the streams, and none begins until they are back.
   * @param {import("./main.js").LiveModel} model @param {unknown} question @param {(signal: AbortSignal) => Promise<void>} look
   */
  async run({ network, connection, status }, question, look) {
    const [key, revision, began] = [JSON.stringify([network, question]), status.revision, Date.now()];
    const isDue = key !== this.#last.question || (revision !== this.#last.revision && began >= this.#last.next);
    if (this.#isAsking || !isDue || connection.aborted) return;
    this.#isAsking = true;
    // If this fails, the streams fail for the same cause, and say so.
    const hasAnswer = await look(connection).then(() => true, () => false);
    this.#last = { question: key, revision: hasAnswer ? revision : -1, next: Date.now() + Math.max(this.pause, 10 * (Date.now() - began)) };
    this.#isAsking = false;
  }
}
