/**
 * No connection or timer of ours keeps the process alive. One handle does, while anything holds it: a
 * waiting call, or messages that linger.
 */
import {redacted} from "../../util/redact.js"
import {every, nextTurn, type Timer} from "./clock.js"
import {createKeepAliveHandle} from "./timers.js"
import {warnOnce} from "../warnings.js"

/** Something that may have unsent messages. */
export interface UnsentMessages {
  /** The process has run out of work. Returns whether anything was sent since it last had. */
  flush(): boolean
  /** It has run out again with nothing more sent, so no `beforeExit` listener needs the connections. */
  hangUp(): void
  /** It has stopped reading from a peer, until the program reads. */
  readonly isHoldingBack: boolean
  /** An endpoint that has unsent messages, if there is one. */
  unsentAt(): string | undefined
}

const CHECK_INTERVAL = 1000
/** Standard streams, and the writes and connects that Node waits for on behalf of unsent messages. */
const IGNORED_RESOURCES = /^(Pipe|TTY|.*Write|.*Connect|.*Shutdown)Wrap$/

let holds = 0
let lingeringHolds = 0
let awaitedLingers = 0
let handle: ReturnType<typeof createKeepAliveHandle> | undefined

export function holdProcess(): void {
  holds++
  ;(handle ??= createKeepAliveHandle()).ref()
}

export function releaseProcess(): void {
  if (--holds === 0) handle?.unref()
}

/** Keeps the process alive until `lingering` has settled. */
export function holdProcessFor<T>(lingering: Promise<T>): Promise<T> {
  holdProcess()
  lingeringHolds++
  return lingering.finally(() => {
    lingeringHolds--
    releaseProcess()
  })
}

/** For lingering that the program waits for, so that it may still have work to do afterwards. */
export function awaitLinger<T>(lingering: Promise<T>): Promise<T> {
  awaitedLingers++
  return lingering.finally(() => awaitedLingers--)
}

const sources = new Set<UnsentMessages>()
let checker: Timer | undefined
let wasStuck = false
let hasFlushed = false

/** Lasts until the returned function is called. */
export function watchForUnsent(source: UnsentMessages): () => void {
  if (sources.size === 0) {
    process.on("beforeExit", onBeforeExit)
    checker = every(CHECK_INTERVAL, () => {
      probeForDeadlock()
      warnIfStuck()
    })
  }
  sources.add(source)
  return () => {
    if (!sources.delete(source) || sources.size > 0) return
    process.off("beforeExit", onBeforeExit)
    checker?.cancel()
  }
}

function onBeforeExit(): void {
  if (holds > 0) {
    handle?.ref()
    for (const source of sources) if (source.isHoldingBack) source.hangUp()
  } else if ([...sources].filter(source => source.flush()).length > 0) {
    hasFlushed = true
    // One more turn, so that there is another `beforeExit`.
    nextTurn(() => undefined)
  } else if (hasFlushed) {
    hasFlushed = false
    for (const source of sources) source.hangUp()
  }
}

/**
 * A closed socket may be waiting for one in this very thread, which nobody reads any more. Only
 * `beforeExit` can tell that the program has finished, so we let go of the process until that comes.
 */
function probeForDeadlock(): void {
  if (holds === 0 || holds > lingeringHolds || awaitedLingers > 0) return
  if ([...sources].some(source => source.isHoldingBack)) handle?.unref()
}

/** `beforeExit` cannot detect this case: a stuck write prevents that event. */
function warnIfStuck(): void {
  let endpoint: string | undefined
  if (hasNothingElseToDo()) for (const source of sources) endpoint ??= source.unsentAt()
  if (endpoint !== undefined && wasStuck) {
    const advice = "To limit the wait, set linger on the socket, and close it"
    warnOnce(
      "PUREZMQ_LINGERING",
      `Unsent messages for ${redacted(endpoint)} keep the process from exiting. ${advice}.`,
    )
  }
  wasStuck = endpoint !== undefined
}

function hasNothingElseToDo(): boolean {
  if (holds > lingeringHolds) return false
  const resources = (process as Partial<NodeJS.Process>).getActiveResourcesInfo?.() ?? []
  const ourHandles = holds > 0 ? 1 : 0
  return resources.filter(name => !IGNORED_RESOURCES.test(name)).length <= ourHandles
}
