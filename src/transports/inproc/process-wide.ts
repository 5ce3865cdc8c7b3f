/**
 * Connects the global context to other threads and other copies of this package. A page has the
 * stubs in `one-thread.ts`.
 */

import {isMainThread, MessageChannel, type MessagePort} from "node:worker_threads"
import type {ByteStream} from "../transport.js"
import {ThreadDirectory} from "./directory.js"
import {claimName} from "./name-claims.js"
import {PortStream} from "./port-stream.js"
import {
  lookForZapHandler,
  type ZapHandlerStatus,
  publishZapHandler,
  watchForZapHandler,
} from "./zap-discovery.js"

type OnStream = (stream: ByteStream) => void

/** The ZAP handlers of every copy of this package in this thread. The copies share no other name. */
function zapHandlersOfCopies(): Set<(port: MessagePort) => void> {
  const holder = process as unknown as Record<symbol, Set<() => void> | undefined>
  return (holder[Symbol.for("purezmq.zap.handlers")] ??= new Set())
}

/** The inproc names of other threads, and the ZAP handlers of the whole process. */
export class ProcessWide {
  readonly #threads = ThreadDirectory.create()

  static lookForZapHandler(): ZapHandlerStatus {
    return lookForZapHandler()
  }

  static watchForZapHandler(): () => boolean {
    return watchForZapHandler()
  }

  /** Throws if another thread has bound the name. Returns a function that releases it. */
  claim(name: string): (() => void) | undefined {
    return this.#threads && claimName(name)
  }

  /** Returns a function that withdraws the offer. */
  offer(name: string, isZapHandler: boolean, onStream: OnStream): () => void {
    const onPort = (port: MessagePort): void => {
      onStream(new PortStream(port))
    }
    const withdrawZap = isZapHandler ? publishZapHandler() : undefined
    if (isZapHandler) zapHandlersOfCopies().add(onPort)
    const withdraw = this.#threads?.offer(name, onPort)
    return () => {
      if (isZapHandler) zapHandlersOfCopies().delete(onPort)
      withdrawZap?.()
      withdraw?.()
    }
  }

  /** Returns a function that ends the search, which the caller must call in `onStream` too. */
  seek(name: string, onStream: OnStream): (() => void) | undefined {
    return this.#threads?.seek(name, port => {
      onStream(new PortStream(port))
    })
  }

  /** Now or later. The main thread runs out of work only after the workers that it waits for. */
  mayBeBoundElsewhere(name: string): boolean {
    return (
      this.#threads !== undefined && (!isMainThread || this.#threads.isBoundInOtherThread(name))
    )
  }

  isBoundInOtherThread(name: string): boolean {
    return this.#threads?.isBoundInOtherThread(name) ?? false
  }

  callZapHandlerOfCopy(): ByteStream | undefined {
    const onPort = [...zapHandlersOfCopies()].at(0)
    if (onPort === undefined) return undefined
    const {port1, port2} = new MessageChannel()
    onPort(port2)
    return new PortStream(port1)
  }
}
