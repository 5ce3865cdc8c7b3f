import type {Pipe} from "./pipe.js"

type Kind = keyof Pipe["work"]

/** Counts a socket's unfinished work, in all and for each peer. A drain waits for it. */
export class Work {
  /** Handlers that are running. */
  handlers = 0
  /** Requests that are with a peer, and have had no reply. */
  replies = 0
  /** Calls that have not ended, whether or not they are with a peer. */
  calls = 0
  /** They are told of progress in the middle of a state change, so they may only record it. */
  readonly listeners = new Set<(pipe: Pipe | undefined) => void>()

  begin(kind: Kind, pipe: Pipe): void {
    this[kind]++
    pipe.work[kind]++
  }

  end(kind: Kind, pipe: Pipe): void {
    this[kind]--
    pipe.work[kind]--
    this.onProgress(pipe)
  }

  /** There may be less to do than before: for that pipe, or for none in particular. */
  onProgress(pipe?: Pipe): void {
    if (this.listeners.size > 0) for (const listener of this.listeners) listener(pipe)
  }
}
