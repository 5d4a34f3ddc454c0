// Calls the jobs of worker.mjs from the page.

/** @typedef {typeof import("./worker.mjs").jobs} Jobs */

/** The worker for one file. Closing it frees all its memory, and pending calls never settle. */
export class WorkerClient {
  /** @param {string} script */
  constructor(script) {
    this.url = URL.createObjectURL(new Blob([script], {type: "text/javascript"}));
    this.worker = new Worker(this.url);
    this.isClosed = false;
  }

  /**
   * @template {keyof Jobs} Job
   * @param {Job} job
   * @param {Parameters<Jobs[Job]>[0]} [argument]
   * @returns {Promise<Awaited<ReturnType<Jobs[Job]>>>}
   */
  call(job, argument) {
    const {port1, port2} = new MessageChannel();
    const transfer = argument instanceof ArrayBuffer ? [port2, argument] : [port2];
    this.worker.postMessage({job, argument}, transfer);
    return new Promise((resolve, reject) => {
      this.worker.onerror = () => reject(new Error("this browser could not start the decoder"));
      port1.onmessage = ({data}) => {
        port1.close();
        if (this.isClosed) return;
        if (data.error) reject(Object.assign(new Error(), data.error));
        else resolve(data.result);
      };
    });
  }

  close() {
    this.isClosed = true;
    this.worker.terminate();
    URL.revokeObjectURL(this.url);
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
