/** How many are kept: one that is being filled, and one that is being written. */
const KEPT = 2

/**
 * Large buffers between two uses. Fresh memory costs a page fault for every 4 KiB, which is more than
 * the copy that fills it. They are held weakly, so the collector takes them when they are not in use.
 */
export class Spares {
  readonly #kept: Array<WeakRef<Buffer>> = []

  /** At least `size` bytes and at most twice that. They hold whatever was last in them. */
  take(size: number): Buffer {
    for (let reference; (reference = this.#kept.pop());) {
      const spare = reference.deref()
      if (spare !== undefined && spare.length >= size && spare.length <= 2 * size) return spare
    }
    return Buffer.allocUnsafeSlow(size)
  }

  offer(buffer: Buffer): void {
    if (this.#kept.length < KEPT) this.#kept.push(new WeakRef(buffer))
  }
}
