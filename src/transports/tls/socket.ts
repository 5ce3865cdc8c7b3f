/** What tls:// and wss:// both do with a TLS socket. */
import {isIP, type Socket} from "node:net"
import type {ConnectionOptions, PeerCertificate, TLSSocket} from "node:tls"
import {after, nextTurn} from "../../platform/node/clock.js"
import {holdProcess, releaseProcess} from "../../platform/node/keep-alive.js"
import {asError} from "../../util/errors.js"
import {handshakeFailure} from "./failures.js"

/** How long a socket that is being closed may take to write what it has been given. */
const LAST_WRITE_LIMIT = 1000

/** Calls back once: with the socket when the server's certificate has passed, or with why not. */
export function connectTls(
  socket: Socket,
  name: string,
  options: ConnectionOptions | undefined,
  done: (result: TLSSocket | Error) => void,
): void {
  const host = name.replace(/%.*|\.$/, "")
  let secure: TLSSocket
  try {
    secure = process.getBuiltinModule("node:tls").connect({
      ...options,
      socket,
      host,
      servername: options?.servername ?? (isIP(host) ? undefined : host),
      // Left out, it would follow an environment variable that is meant for something else.
      rejectUnauthorized: options?.rejectUnauthorized !== false,
    })
  } catch (error) {
    done(handshakeFailure("server", asError(error)))
    return
  }
  let finish: typeof done | undefined = done
  const settle = (result: TLSSocket | Error): void => {
    const call = finish
    finish = undefined
    call?.(result)
  }
  secure
    .once("secureConnect", () => {
      settle(secure)
    })
    .on("error", (error: Error) => {
      if (finish) settle(handshakeFailure("server", error))
    })
    .once("close", () => {
      if (finish) settle(handshakeFailure("server", undefined))
    })
}

/** The peer's certificate in DER, if it has shown one that has passed our checks. */
export function verifiedCertificate(socket: Socket | TLSSocket): Buffer | undefined {
  if (!("authorized" in socket && socket.authorized)) return undefined
  // A resumed session without one counts as authorized too. A closed socket gives null.
  return (socket.getPeerCertificate() as Partial<PeerCertificate> | null)?.raw
}

/** TLS passes on one write in each turn, and the last may be an ERROR that tells the peer why we close. */
export function destroyAfterWrites(socket: Socket): void {
  if (socket.destroyed) return
  const timer = after(LAST_WRITE_LIMIT, () => socket.destroy())
  // Node can crash if the process ends amid a shutdown, which after bad input may never finish.
  holdProcess()
  socket.pause().once("close", () => {
    timer.cancel()
    releaseProcess()
  })
  nextTurn(socket.destroySoon.bind(socket))
}

/**
 * Closes the connection beneath a TLS socket. That must not happen within a callback of its handshake:
 * Node could then free OpenSSL's state while it is in use, and crash.
 */
export function destroyBeneathTls(socket: Socket): void {
  nextTurn(() => socket.destroy())
}

/** The only thing that ties a server's TLS socket to the connection that it was made from. */
export function connectionKey({remoteAddress, remotePort, localAddress}: Socket): string {
  return [remoteAddress, remotePort, localAddress].join()
}
