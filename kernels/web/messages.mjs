// Calls functions between the page and its worker, in either direction.

/** @typedef {{postMessage(message: unknown, transfer: Transferable[]): void}} Peer */

/**
 * Returns an error that is told apart by its name, since a message between threads loses its class.
 * @param {string} name
 * @param {string} message
 */
export function namedError(name, message) {
  return Object.assign(new Error(message), {name});
}

/**
 * Returns the parts of an error that a message can carry.
 * @param {unknown} thrown
 */
export function plainError(thrown) {
  // Firefox throws a plain string when it runs out of memory.
  const {name, message} = thrown instanceof Error ? thrown : new Error(String(thrown));
  return {name, message};
}

/**
 * Calls one of the functions that the other side serves.
 * @param {Peer} peer
 * @param {string} job
 * @param {unknown} argument
 * @returns {Promise<any>}
 */
export function callPeer(peer, job, argument) {
  const {port1, port2} = new MessageChannel();
  peer.postMessage({job, argument}, [port2]);
  return new Promise((resolve, reject) => {
    port1.onmessage = ({data: {result, error}}) => {
      port1.close();
      if (error) reject(namedError(error.name, error.message));
      else resolve(result);
    };
  });
}

/**
 * Returns a listener that answers `callPeer`. A result's buffers and bitmaps are moved.
 * @param {Record<string, (argument: any) => unknown>} served
 */
export function serve(served) {
  return async (/** @type {MessageEvent} */ {data: {job, argument}, ports: [port]}) => {
    try {
      /** @type {any} */
      const result = await served[job](argument);
      const moved = [result].flat().map((each) => each?.bitmap || each?.buffer).filter(Boolean);
      port.postMessage({result}, moved);
    } catch (error) {
      port.postMessage({error: plainError(error)});
    }
  };
}
