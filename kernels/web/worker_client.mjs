// Calls the jobs of worker.mjs from the page, and does for the worker what it cannot do itself.
import {pixelsOfJpeg} from "./jpeg.mjs";
import {callPeer, serve} from "./messages.mjs";

/** @typedef {typeof import("./worker.mjs").jobs} Jobs */

/** The worker for the open files. Closing it frees all its memory, and pending calls fail. */
export class WorkerClient {
  /**
   * @param {string} script
   * @param {(id: number) => Blob} blobOf
   */
  constructor(script, blobOf) {
    this.url = URL.createObjectURL(new Blob([script], {type: "text/javascript"}));
    this.worker = new Worker(this.url);
    /** @type {Set<(error: Error) => void>} rejects each pending call */
    this.pending = new Set();
    /** @type {Error | null} */
    this.failure = null;
    this.worker.onerror = () => this.fail(new Error("this browser could not start the decoder"));
    this.worker.onmessage = serve({
      read: async ({id, start, end}) =>
        ({buffer: await blobOf(id).slice(start, end).arrayBuffer()}),
      pixelsOfJpeg,
    });
  }

  /**
   * @template {keyof Jobs} Job
   * @param {Job} job
   * @param {Parameters<Jobs[Job]>[0]} [argument]
   * @returns {Promise<Awaited<ReturnType<Jobs[Job]>>>}
   */
  call(job, argument) {
    return new Promise((resolve, reject) => {
      if (this.failure) throw this.failure;
      this.pending.add(reject);
      callPeer(this.worker, job, argument).then(resolve, reject)
        .then(() => this.pending.delete(reject));
    });
  }

  /** @param {Error} error */
  fail(error) {
    this.failure = error;
    for (const reject of this.pending) reject(error);
  }

  close() {
    this.worker.terminate();
    URL.revokeObjectURL(this.url);
    this.fail(new Error("the files were closed"));
  }
}

/**
 * Returns a function that runs `work`. Calls made during a run are merged into one further run.
 * @param {() => Promise<void>} work
 */
export function coalesced(work) {
  let isRunning = false;
  let isPending = false;
  return async () => {
    isPending = true;
    if (isRunning) return;
    isRunning = true;
    try {
      while (isPending) {
        isPending = false;
        await work();
      }
    } finally {
      isRunning = false;
    }
  };
}
