import {LinkedPipe} from "./pipes/linked-pipe.js"
import type {ServiceHost} from "./host.js"

/** Enough to keep a connection busy, and little enough to stay in the processor's cache. */
const MAX_BYTES = 1024 ** 2
/** In ms. */
export const MAX_BACKLOG_WAIT = 20

interface Host extends Pick<ServiceHost, "traits" | "options" | "registry"> {
  until(condition: () => boolean, signal: undefined, timeout: number): Promise<void>
}

/**
 * Keeps a loop of large sends in step with a fast connection. Copying is faster than any network, so the
 * loop would otherwise fill the queue to its high-water mark, with gigabytes. The message has been
 * accepted by then: only the next is put off, and only briefly.
 */
export class Backlog {
  readonly #host: Host
  #wait: Promise<void> | undefined
  /** Where the queue stood when a wait last ran out. A peer that takes nothing gets no second one. */
  #stalledAt: number | undefined

  constructor(host: Host) {
    this.#host = host
  }

  /** Call after sending a message of this size. Returns what the next should wait for, if anything. */
  after(size: number): Promise<void> | undefined {
    const {traits, options, registry} = this.#host
    // No peer may hold up another, or a socket that is meant to drop instead.
    if (registry.pipes.size !== 1 || traits.dropsWhenFull || options.conflate) return undefined
    const [pipe] = registry.pipes
    if (!(pipe instanceof LinkedPipe) || pipe.link === undefined || pipe.link.lossless)
      return undefined
    const {outbox} = pipe
    if (outbox.length * size < MAX_BYTES || outbox.taken === this.#stalledAt) return undefined
    return (this.#wait ??= this.#untilWritten(pipe))
  }

  async #untilWritten(pipe: LinkedPipe): Promise<void> {
    try {
      await this.#host.until(() => pipe.outbox.length === 0, undefined, MAX_BACKLOG_WAIT)
    } catch {
      this.#stalledAt = pipe.outbox.taken
    }
    this.#wait = undefined
  }
}
