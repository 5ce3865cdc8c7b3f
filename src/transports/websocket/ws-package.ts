/** The `ws` package: loading it, and making its limits ours. */
import type * as Ws from "ws"
import {LONGEST_DELAY} from "../../runtime/clock.js"
import {loadOnce} from "../../util/once.js"
import {FRAME_OVERHEAD, MAX_HANDSHAKE_COMMAND} from "../../zmtp/limits.js"

export type WsLibrary = typeof Ws

/** A message may come in this many reads or fragments, however small they are. */
const FREE_PIECES = 512

export const WS_OPTIONS = {
  perMessageDeflate: false,
  autoPong: false,
  skipUTF8Validation: true,
  // This is only where it starts. See `followLimits`.
  maxPayload: 1 + MAX_HANDSHAKE_COMMAND,
  // A link bounds its own wait.
  closeTimeout: LONGEST_DELAY,
} as const

export const loadWs = loadOnce(async (): Promise<WsLibrary> => {
  const library = (await import("ws")) as Partial<WsLibrary> & {default: WsLibrary}
  if (library.WebSocketServer) return library as WsLibrary
  if ("WebSocketServer" in library.default) return library.default
  // Under jsdom, a test runner resolves the package to its stub for browsers.
  return process.getBuiltinModule("node:module").createRequire(__filename)("ws") as WsLibrary
})

/**
 * The library checks each header against one fixed size, and ours depends on the handshake and on the
 * message so far. It also keeps a Buffer for each read and fragment, so their number has to follow the
 * bytes that have arrived. The fields are not documented. Should they go, the small size stays: we
 * fail closed.
 */
export function followLimits(
  webSocket: Ws.WebSocket,
  largest: () => number,
  arrived: () => number,
): void {
  const {_receiver: receiver = {}} = webSocket as {_receiver?: object}
  const pieces = (): number => FREE_PIECES + Math.min(arrived(), largest()) / FRAME_OVERHEAD
  Object.defineProperties(receiver, {
    _maxPayload: {get: largest},
    _maxBufferedChunks: {get: pieces},
    _maxFragments: {get: pieces},
  })
}

/** The library's timer for an unanswered close would keep the process alive. */
export function unrefCloseTimer(webSocket: Ws.WebSocket): void {
  ;(webSocket as {_closeTimer?: Partial<NodeJS.Timeout> | null})._closeTimer?.unref?.()
}
