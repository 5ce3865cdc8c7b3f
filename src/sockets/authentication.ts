import {type Admission, judgeKey, judgePassword} from "../mechanisms/authenticators.js"
import {admitUnasked, parseZapReply, type Query, skipsZap, zapRequest} from "../mechanisms/zap.js"
import type {Options} from "../options/table.js"
import type {Pattern} from "../patterns/pattern.js"
import type {Peer} from "../pipes/peer.js"
import type {Pipe} from "../pipes/pipe.js"
import {type Inproc, ZAP_NAME} from "../transports/inproc.js"
import {wipe} from "../util/bytes.js"
import {Denial} from "../zmtp/errors.js"
import type {Calls} from "./calls.js"

/** What it takes to ask a ZAP handler: a Dealer of our own, in the same context. */
export interface ZapClient {
  readonly endpoints: {connect(name: string): void}
  readonly calls: Calls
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
  query: Query,
  signal: AbortSignal,
): Promise<Admission> {
  const {credentials, address} = query
  // The socket's current authenticator, so that a new one governs old endpoints too.
  const {curveAuthenticator, plainAuthenticator} = socket.options
  if (credentials.mechanism === "CURVE" && curveAuthenticator) {
    return judgeKey(curveAuthenticator, credentials.publicKey, address)
  }
  if (credentials.mechanism === "PLAIN" && plainAuthenticator) {
    return judgePassword(plainAuthenticator, credentials.username, credentials.password, address)
  }
  const {hasZapHandler, seesEveryZapHandler} = socket.inproc
  // A domain says that a handler is expected. If we cannot tell, we wait for one.
  const asks = !skipsZap(query) && (hasZapHandler || (query.domain && !seesEveryZapHandler))
  return asks ? askZapHandler(socket.createZapClient(), query, signal) : admitUnasked(query)
}

/** Asks over a connection of its own, whose closing shows that the handler has gone away. */
async function askZapHandler(
  client: ZapClient,
  query: Query,
  signal: AbortSignal,
): Promise<Admission> {
  try {
    client.endpoints.connect(`inproc://${ZAP_NAME}`)
    const request = zapRequest(query)
    // Only when connected, or the password would be copied into a queue.
    await client.until(() => client.peers.size > 0 || client.pipes.size === 0, signal)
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
