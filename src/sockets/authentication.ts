import type {Admission} from "../mechanisms/authenticators.js"
import {parseZapReply, type ZapContext, zapRequest} from "../mechanisms/zap.js"
import {ZAP_NAME} from "../transports/inproc.js"
import {wipe} from "../util/bytes.js"
import {Denial} from "../zmtp/errors.js"
import type {Credentials} from "../zmtp/mechanism.js"
import type {Core} from "./core.js"

/** Asks over a connection of its own, whose closing shows that the handler has gone away. */
export async function askZapHandler(
  socket: Core,
  credentials: Credentials,
  context: ZapContext,
  signal: AbortSignal,
): Promise<Admission> {
  const client = socket.sibling("DEALER")
  client.options.linger = 0
  client.options.reconnectInterval = -1
  try {
    client.endpoints.connect(`inproc://${ZAP_NAME}`)
    const request = zapRequest(credentials, context)
    // Only when connected, or the password would be copied into a queue.
    await client.until(() => client.peers.size > 0 || client.pipes.size === 0, signal)
    if (client.peers.size > 0) await client.traffic.send(request, signal, -1)
    wipe(...request)
    await client.until(() => client.pattern.readable || client.pipes.size === 0, signal)
    const reply = client.pattern.receive()
    if (reply === undefined) throw new Denial(500, "the ZAP handler went away without answering")
    return parseZapReply(reply)
  } finally {
    client.close()
  }
}
