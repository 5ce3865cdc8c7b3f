/** What the version 5 API needs and the public one lacks: calls that finish at once or not at all. */
import {type OptionName, OPTIONS, type OptionSpec} from "../core/options/table.js"
import {LinkedPipe} from "../core/pipes/linked-pipe.js"
import {coreOf, openCoreOf} from "./internal/core-access.js"
import type {Core} from "./internal/core.js"
import {type MessageLike, toFrames} from "../core/pipes/message.js"
import type {Socket} from "./socket.js"

export {withInherited} from "../core/options/call-options.js"

/** The open sockets that have been given to `watch`. */
const watched = new Set<Core>()

/**
 * Calls `onChange` when the socket may have become readable or writable, and `onClose` when it
 * closes, with the error if the program did not close it. Both run in the middle of a state change,
 * so they may only record it.
 */
export function watch(
  socket: Socket,
  onChange: () => void,
  onClose: (failure: Error | undefined) => void,
): void {
  const core = coreOf(socket)
  watched.add(core)
  core.registry.watch({
    onBatchEnd: onChange,
    closed() {
      watched.delete(core)
      onClose(core.failure)
    },
  })
}

/** Unlike `readable`, this changes nothing, so `onChange` may ask. */
export function hasMessage(socket: Socket): boolean {
  return coreOf(socket).pattern.readable
}

/** The next message, if there is one. */
export function receiveNow(socket: Socket): Buffer[] | undefined {
  const core = coreOf(socket)
  return !core.isClosed ? core.io.receiveNow() : undefined
}

/**
 * Flushes what watched inproc peers have queued, which otherwise happens a microtask after a read.
 */
export function fetchInproc(socket: Socket): void {
  if (![...coreOf(socket).registry.pipes].some(isInproc)) return
  for (const {registry} of watched)
    for (const pipe of registry.pipes) if (isInproc(pipe)) pipe.flush()
}

function isInproc(pipe: unknown): pipe is LinkedPipe {
  return pipe instanceof LinkedPipe && pipe.link?.lossless === true
}

/** Lets a Reply go on to the next request without answering this one. */
export function abandonRequest(socket: Socket): void {
  const core = coreOf(socket)
  if (core.traits.name === "REP") core.pattern.abandon?.()
  core.wakeWaiters()
}

/** As `SendReceive.sendNow`. */
export function sendNow(socket: Socket, frames: readonly MessageLike[]): Promise<void> | undefined {
  const core = openCoreOf(socket)
  return core.io.sendNow(toFrames(frames))
}

/** Makes frames safe to keep for a later `sendNow`. */
export function retainFrames(
  socket: Socket,
  frames: readonly MessageLike[],
): readonly Uint8Array[] {
  return coreOf(socket).pattern.retain(toFrames(frames))
}

/** The error for a message that can wait no longer. */
export function sendFailure(socket: Socket, frames: readonly Uint8Array[]): Error {
  const core = coreOf(socket)
  return core.failure ?? core.io.sendFailure(frames)
}

/** A place for options that this socket's type lacks. They are checked and read back as usual. */
export function storedOptions(socket: Socket): {
  get(name: string): unknown
  set(name: string, value: unknown): void
} {
  const values = new Map<string, unknown>()
  const specOf = (name: string): OptionSpec<unknown> => {
    coreOf(socket).assertIsSocket()
    return OPTIONS[name as OptionName]
  }
  return {
    get(name) {
      const spec = specOf(name)
      const value = values.get(name) ?? spec.initial
      return spec.show ? spec.show(value) : value
    },
    set: (name, value) => void values.set(name, specOf(name).check(value, name, undefined)),
  }
}
