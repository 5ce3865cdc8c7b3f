import {admitWithoutHandler, hasHandler} from "../../connections/zap-policy.js"
import {
  type Admission,
  authenticateKey,
  authenticatePassword,
} from "../../mechanisms/auth/authenticators.js"
import {type AuthRequest, parseZapReply, zapRequest} from "../../mechanisms/auth/zap.js"
import type {Options} from "../../core/options/table.js"
import {SOCKET_TYPES, typeNumber} from "../../core/patterns/socket-types.js"
import {now} from "../../platform/node/clock.js"
import {MAX_WARNING_LENGTH, warnOnce} from "../../platform/warnings.js"
import {type Inproc, ZAP_ENDPOINT} from "../../transports/inproc/transport.js"
import {abortable} from "../../util/abort.js"
import {wipe} from "../../util/bytes.js"
import {asError} from "../../util/errors.js"
import {Denial, namingClient} from "../../zmtp/errors.js"
import {Core, type CoreSettings} from "./core.js"

/** A handler that does not accept our connection may be busy, or may have gone. This often, we check which. */
const RECHECK_INTERVAL = 20

/** Authenticates a peer with the socket's own authenticator, or else the context's ZAP handler. */
export function authenticatorFor(inproc: Inproc): CoreSettings["authenticate"] {
  return (options, request, signal) =>
    authenticate(inproc, options, request, signal).catch((error: unknown) => {
      throw error instanceof Denial ? namingClient(error, request.address) : error
    })
}

async function authenticate(
  inproc: Inproc,
  {curveAuthenticator, plainAuthenticator}: Options,
  request: AuthRequest,
  signal: AbortSignal,
): Promise<Admission> {
  const {credentials, address} = request
  if (credentials.mechanism === "CURVE" && curveAuthenticator)
    return ask(authenticateKey(curveAuthenticator, credentials.publicKey, address, now()), signal)
  if (credentials.mechanism === "PLAIN" && plainAuthenticator) {
    const {username, password} = credentials
    return ask(authenticatePassword(plainAuthenticator, username, password, address), signal)
  }
  if (!hasHandler(inproc.zap)) return admitWithoutHandler(request)
  return askZapHandler(inproc, request, signal)
}

/** Waits for the program's authenticator, and warns if it throws, even after the peer has left. */
function ask(verdict: Promise<Admission>, signal: AbortSignal): Promise<Admission> {
  verdict.catch((denial: unknown) => {
    if (!(denial instanceof Denial) || denial.status !== 500) return
    const {stack, message} = asError(denial.cause)
    const text = `An authenticator threw, so its client was turned away for now: ${stack ?? message}`
    warnOnce(
      "PUREZMQ_AUTHENTICATOR_FAILED",
      text.slice(0, MAX_WARNING_LENGTH),
      message.slice(0, MAX_WARNING_LENGTH),
    )
  })
  return abortable(verdict, signal)
}

/** Asks over a connection of its own, whose closing shows that the handler has gone away. */
async function askZapHandler(
  inproc: Inproc,
  request: AuthRequest,
  signal: AbortSignal,
): Promise<Admission> {
  const settings = {inproc, inBackground: false, authenticate: authenticatorFor(inproc)}
  const dealer = new Core(SOCKET_TYPES[typeNumber("DEALER")], settings)
  const {peers, pipes} = dealer.registry
  dealer.options.linger = 0
  dealer.options.reconnectInterval = -1
  try {
    dealer.connect(ZAP_ENDPOINT, {})
    // It is sent only when connected, or the password would be copied into a queue.
    const isDecided = (): boolean => peers.size > 0 || pipes.size === 0
    while (!isDecided()) {
      await dealer.until(isDecided, signal, RECHECK_INTERVAL).catch(() => undefined)
      signal.throwIfAborted()
      if (!isDecided() && !hasHandler(inproc.zap)) return admitWithoutHandler(request)
    }
    const frames = zapRequest(request)
    if (peers.size > 0) await dealer.send(frames, signal, -1)
    wipe(...frames)
    await dealer.until(() => dealer.pattern.readable || pipes.size === 0, signal)
    const reply = dealer.pattern.receive()
    if (reply === undefined) throw new Denial(500, "the ZAP handler went away without answering")
    return parseZapReply(reply)
  } finally {
    dealer.close()
  }
}
