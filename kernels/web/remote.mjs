// The page's end of worker.mjs.

/** @typedef {typeof import("./worker.mjs").jobs} Jobs */

/**
 * One worker, for one file. Closing it gives all its memory back, and no call answers after that.
 */
export class Remote {
  /** @param {string} script */
  constructor(script) {
    this.address = URL.createObjectURL(new Blob([script], {type: "text/javascript"}));
    this.worker = new Worker(this.address);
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
    URL.revokeObjectURL(this.address);
  }
}

/**
 * Returns a function that starts the work, or if that is under way, has it done once more after.
 * @param {() => Promise<void>} work
 */
export function coalesced(work) {
  let isRunning = false;
  let isWanted = false;
  return async () => {
    isWanted = true;
    if (isRunning) return;
    isRunning = true;
    try {
      while (isWanted) {
        isWanted = false;
        await work();
      }
    } finally {
      isRunning = false;
    }
  };
}
