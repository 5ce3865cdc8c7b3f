/** Loads the `ws` package, and makes it enforce our size limits. */
import {existsSync} from "node:fs"
import {dirname, join} from "node:path"
import type * as Ws from "ws"
import {LONGEST_DELAY} from "../../platform/node/clock.js"
import {assertCanOpenFiles, IS_NODE} from "../../platform/node/host.js"
import {asError, errnoError} from "../../util/errors.js"
import {loadOnce} from "../../util/once.js"
import {FRAME_OVERHEAD, MAX_HANDSHAKE_COMMAND} from "../../zmtp/limits.js"

export type WsPackage = typeof Ws

const MANIFEST = "ws/package.json"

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
  const imported = (await import("ws")) as Partial<WsPackage> & {default?: Partial<WsPackage>}
  return [imported, imported.default].find(isWsPackage) ?? requireByPath()
})

/**
 * The name "ws" does not always lead to the package. Jest's jsdom resolves it to a stub for
 * browsers, and Bun to a built-in module that cannot enforce our limits.
 */
function isWsPackage(candidate: Partial<WsPackage> | undefined): candidate is WsPackage {
  const builtIn = IS_NODE ? undefined : (process.getBuiltinModule("ws") as typeof candidate)
  const Server = candidate?.WebSocketServer
  return Server !== undefined && Server !== builtIn?.WebSocketServer
}

/** Neither Jest nor Bun redirects a path. */
function requireByPath(): WsPackage {
  let cause: Error | undefined
  try {
    const load = process.getBuiltinModule("node:module").createRequire(__filename)
    const hasWs = (folder: string): boolean => existsSync(join(folder, MANIFEST))
    // Asked for a package that is not installed, Bun would download its latest version.
    if (IS_NODE || load.resolve.paths(MANIFEST)?.some(hasWs)) {
      const installed = load(dirname(load.resolve(MANIFEST))) as Partial<WsPackage>
      if (isWsPackage(installed)) return installed
    }
  } catch (error) {
    cause = asError(error)
  }
  throw errnoError(
    "ENOTSUP",
    cause,
    "WebSockets need the ws package, but another module has its name and no installed copy could be loaded",
  )
}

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
