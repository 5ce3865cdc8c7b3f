/** Loads the `ws` package, and makes it enforce our size limits. */
import type * as Ws from "ws"
import {LONGEST_DELAY} from "../../runtime/clock.js"
import {assertCanOpenFiles} from "../../runtime/host.js"
import {loadOnce} from "../../util/once.js"
import {FRAME_OVERHEAD, MAX_HANDSHAKE_COMMAND} from "../../zmtp/limits.js"

export type WsPackage = typeof Ws

/** A message may come in this many reads or fragments, however small they are. */
const MIN_FRAGMENT_LIMIT = 512

export const WS_OPTIONS = {
  perMessageDeflate: false,
  autoPong: false,
  skipUTF8Validation: true,
  // Only the initial limit. See `useDynamicLimits`.
  maxPayload: 1 + MAX_HANDSHAKE_COMMAND,
  // The link applies its own close timeout.
  closeTimeout: LONGEST_DELAY,
} as const

export const loadWs = loadOnce(async (): Promise<WsPackage> => {
  assertCanOpenFiles()
  const ws = (await import("ws")) as Partial<WsPackage> & {default: WsPackage}
  if (ws.WebSocketServer) return ws as WsPackage
  if ("WebSocketServer" in ws.default) return ws.default
  // Under jsdom, a test runner resolves the package to its stub for browsers.
  return process.getBuiltinModule("node:module").createRequire(__filename)("ws") as WsPackage
})

/**
 * Makes the limits of `ws` dynamic. It checks each header against one fixed size, while our limit
 * depends on the handshake and on the message so far. It also keeps a Buffer for each read and
 * fragment, so their number is limited in proportion to the bytes received. The fields are
 * undocumented. If they are removed, the small initial limit stays, so this fails closed.
 */
export function useDynamicLimits(
  webSocket: Ws.WebSocket,
  largest: () => number,
  arrived: () => number,
): void {
  const {_receiver: receiver = {}} = webSocket as {_receiver?: object}
  const fragmentLimit = (): number =>
    MIN_FRAGMENT_LIMIT + Math.min(arrived(), largest()) / FRAME_OVERHEAD
  Object.defineProperties(receiver, {
    _maxPayload: {get: largest},
    _maxBufferedChunks: {get: fragmentLimit},
    _maxFragments: {get: fragmentLimit},
  })
}

/** The timer that `ws` sets for an unanswered close would keep the process alive. */
export function unrefCloseTimer(webSocket: Ws.WebSocket): void {
  ;(webSocket as {_closeTimer?: Partial<NodeJS.Timeout> | null})._closeTimer?.unref?.()
}
