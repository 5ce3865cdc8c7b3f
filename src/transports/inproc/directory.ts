import * as threads from "node:worker_threads"
import {nextTurn} from "../../platform/node/clock.js"
import {IS_NODE} from "../../platform/node/host.js"
import {ThreadMarker} from "../../platform/node/thread-marker.js"
import {once} from "../../util/once.js"

/** Shared by every copy of this package in the process. A protocol change needs a new name. */
const CHANNEL = "purezmq.inproc.1"

type Notice = {seek: string} | {offer: string; thread: number}

interface PortOffer {
  readonly channel: typeof CHANNEL
  readonly name: string
  readonly port: threads.MessagePort
}

/** In Node 20.19 and 22.5 onwards. */
type PostToThread = (
  thread: number,
  offer: PortOffer,
  transfer: threads.MessagePort[],
) => Promise<void>

type OnPort = (port: threads.MessagePort) => void

/**
 * Finds inproc names in other threads. They are sought and offered on a BroadcastChannel, which
 * never leaves the process; the seeker then posts one end of a MessageChannel to the thread that
 * offered. Nothing is open while this thread neither offers nor seeks a name.
 */
export class ThreadDirectory {
  readonly #offered = new Map<string, OnPort>()
  readonly #sought = new Map<string, Set<OnPort>>()
  /**
   * Names for which a ThreadMarker of our own is still closing, and so would cause a false
   * positive. Each has the answer to give in the meantime.
   */
  readonly #closingMarkers = new Map<string, {readonly isOffered: boolean}>()
  readonly #post: PostToThread
  #channel: threads.BroadcastChannel | undefined

  /** Undefined where the runtime cannot post to a thread. */
  static create(): ThreadDirectory | undefined {
    const post = (threads as {postMessageToThread?: PostToThread}).postMessageToThread
    return post && IS_NODE ? new ThreadDirectory(post) : undefined
  }

  private constructor(post: PostToThread) {
    this.#post = post
  }

  /** Returns a function that withdraws the offer. */
  offer(name: string, onPort: OnPort): () => void {
    this.#offered.set(name, onPort)
    const marker = ThreadMarker.works ? new ThreadMarker(`inproc.${name}`) : undefined
    this.#broadcast({offer: name, thread: threads.threadId})
    return once(() => {
      this.#offered.delete(name)
      marker?.leave()
      this.#noteClosingMarker(name, false)
      this.#closeIfIdle()
    })
  }

  /** Whether some thread has bound the name, however long it takes to answer. */
  #isOffered(name: string): boolean {
    const isOffered = ThreadMarker.works && ThreadMarker.isMarked(`inproc.${name}`)
    this.#noteClosingMarker(name, this.#closingMarkers.get(name)?.isOffered ?? isOffered)
    return isOffered
  }

  /** Never mistakes our own marker for another thread's, but may be a turn or two out of date. */
  isBoundInOtherThread(name: string): boolean {
    return this.#closingMarkers.get(name)?.isOffered ?? this.#isOffered(name)
  }

  #noteClosingMarker(name: string, isOffered: boolean): void {
    const entry = {isOffered}
    this.#closingMarkers.set(name, entry)
    nextTurn(() => {
      nextTurn(() => this.#closingMarkers.get(name) === entry && this.#closingMarkers.delete(name))
    })
  }

  /** Returns a function that ends the search, which the caller must call in `onPort` too. */
  seek(name: string, onPort: OnPort): () => void {
    const seekers = this.#sought.get(name) ?? new Set()
    this.#sought.set(name, seekers.add(onPort))
    this.#broadcast({seek: name})
    return () => {
      if (seekers.delete(onPort) && seekers.size === 0) this.#sought.delete(name)
      this.#closeIfIdle()
    }
  }

  #broadcast(notice: Notice): void {
    if (this.#channel === undefined) {
      this.#channel = new threads.BroadcastChannel(CHANNEL).unref()
      this.#channel.onmessage = event => {
        this.#onNotice((event as {data: Notice}).data)
      }
      process.on("workerMessage", this.#onWorkerMessage)
    }
    this.#channel.postMessage(notice)
  }

  #closeIfIdle(): void {
    if (this.#offered.size > 0 || this.#sought.size > 0) return
    this.#channel?.close()
    this.#channel = undefined
    process.off("workerMessage", this.#onWorkerMessage)
  }

  #onNotice(notice: Notice): void {
    if ("seek" in notice) {
      if (!this.#offered.has(notice.seek)) return
      this.#broadcast({offer: notice.seek, thread: threads.threadId})
      return
    }
    if (notice.thread === threads.threadId) return
    for (const onPort of [...(this.#sought.get(notice.offer) ?? [])]) {
      const {port1, port2} = new threads.MessageChannel()
      const offer: PortOffer = {channel: CHANNEL, name: notice.offer, port: port2}
      // The thread has gone or has unbound the name: to the seeker, a connection that closed.
      this.#post(notice.thread, offer, [port2]).catch(() => {
        port1.close()
      })
      onPort(port1)
    }
  }

  readonly #onWorkerMessage = (message: unknown): void => {
    // The program's own messages to this thread come this way too.
    if ((message as Partial<PortOffer> | null | undefined)?.channel !== CHANNEL) return
    const {name, port} = message as PortOffer
    const onPort = this.#offered.get(name)
    if (onPort === undefined) port.close()
    else onPort(port)
  }
}
