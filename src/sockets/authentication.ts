import {admitWithoutHandler, needsHandler} from "../connections/zap-policy.js"
import {
  type Admission,
  authenticateKey,
  authenticatePassword,
} from "../mechanisms/authenticators.js"
import {parseZapReply, type AuthRequest, zapRequest} from "../mechanisms/zap.js"
import type {Options} from "../options/table.js"
import type {Pattern} from "../patterns/pattern.js"
import type {Peer} from "../pipes/peer.js"
import type {Pipe} from "../pipes/pipe.js"
import {type Inproc, ZAP_ENDPOINT} from "../transports/inproc.js"
import {wipe} from "../util/bytes.js"
import {Denial} from "../zmtp/errors.js"
import {abortable} from "../util/abort.js"
import type {SendReceive} from "./send-receive.js"

/** A handler that does not answer may be busy, or may have gone. This often, we look which. */
const LOOK_AGAIN = 20

/** What it takes to ask a ZAP handler: a Dealer of our own, in the same context. */
export interface ZapClient {
  readonly endpoints: {connect(name: string): void}
  readonly calls: SendReceive
  readonly pattern: Pattern
  readonly pipes: ReadonlySet<Pipe>
  readonly peers: ReadonlySet<Peer>
  until(condition: () => boolean, signal: AbortSignal, timeout?: number): Promise<void>
  close(): void
}

export interface Doorkeeper {
  readonly options: Options
  readonly inproc: Inproc
  createZapClient(): ZapClient
}

/** Asks the socket's authenticator or else the ZAP handler. Rejects to turn the peer away. */
export async function authenticate(
  socket: Doorkeeper,
  query: AuthRequest,
  signal: AbortSignal,
): Promise<Admission> {
  const {credentials, address} = query
  // The socket's current authenticator, so that a new one governs old endpoints too.
  const {curveAuthenticator, plainAuthenticator} = socket.options
  if (credentials.mechanism === "CURVE" && curveAuthenticator) {
    return abortable(authenticateKey(curveAuthenticator, credentials.publicKey, address), signal)
  }
  if (credentials.mechanism === "PLAIN" && plainAuthenticator) {
    const {username, password} = credentials
    return abortable(authenticatePassword(plainAuthenticator, username, password, address), signal)
  }
  const {zap} = socket.inproc
  if (!needsHandler(query, zap)) return admitWithoutHandler(query)

  // Asks over a connection of its own, whose closing shows that the handler has gone away.
  const client = socket.createZapClient()
  try {
    client.endpoints.connect(ZAP_ENDPOINT)
    // Only when connected, or the password would be copied into a queue.
    const isSettled = (): boolean => client.peers.size > 0 || client.pipes.size === 0
    while (!isSettled()) {
      await client.until(isSettled, signal, LOOK_AGAIN).catch(() => undefined)
      signal.throwIfAborted()
      if (!isSettled() && !needsHandler(query, zap)) return admitWithoutHandler(query)
    }
    const request = zapRequest(query)
    if (client.peers.size > 0) await client.calls.send(request, signal, -1)
    wipe(...request)
    await client.until(() => client.pattern.readable || client.pipes.size === 0, signal)
    const reply = client.pattern.receive()
    if (reply === undefined) throw new Denial(500, "the ZAP handler went away without answering")
    return parseZapReply(reply)
  } finally {
    client.close()
  }
}
