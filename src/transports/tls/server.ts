import type {Socket} from "node:net"
import type {Server, TlsOptions, TLSSocket} from "node:tls"
import {errnoError} from "../../util/errors.js"
import {handshakeFailure, tlsFailure} from "./failures.js"
import {demandsClientCertificates, usingTls} from "./option.js"
import {meetsClientChecks} from "./renewal.js"
import {connectionKey, verifiedCertificate} from "./socket.js"

type Done = (result: TLSSocket | Error) => void

/** The server's side of TLS, for the connections of one port. */
export class TlsServer {
  /** The handshakes that are under way. */
  readonly #pending = new Map<string, Done>()
  #options: TlsOptions
  #server: Server

  constructor(options: TlsOptions) {
    this.#options = options
    this.#server = this.#createServer(options)
  }

  get options(): TlsOptions {
    return this.#options
  }

  /** Throws if they are unusable. Returns the function that applies them. */
  prepare(options: TlsOptions): () => void {
    const server = this.#createServer(options)
    return () => {
      this.#options = options
      this.#server = server
    }
  }

  /** Calls back once: with the socket when the client has passed the checks, or with why not. */
  accept(socket: Socket, done: Done): void {
    const key = connectionKey(socket)
    // With no address it has been reset already, and could not be told from another such.
    if (socket.remotePort === undefined || this.#pending.has(key)) {
      done(handshakeFailure("client", undefined))
      return
    }
    this.#pending.set(key, done)
    socket.once("close", () => {
      if (this.#pending.get(key) === done) this.#settle(key, handshakeFailure("client", undefined))
    })
    this.#server.emit("connection", socket)
  }

  /** It never listens. We turn clients away ourselves, because Node would not say why it had. */
  #createServer(options: TlsOptions): Server {
    const tls = process.getBuiltinModule("node:tls")
    const {SSL_OP_NO_TICKET} = process.getBuiltinModule("node:crypto").constants
    // A client that resumed a session would skip its check.
    const secureOptions =
      (options.secureOptions ?? 0) | (options.requestCert ? SSL_OP_NO_TICKET : 0)
    return usingTls(() => tls.createServer({...options, secureOptions, rejectUnauthorized: false}))
      .on("secureConnection", socket => {
        socket.on("error", () => undefined).disableRenegotiation()
        const refusal = this.#refusalOf(socket, options)
        if (!this.#settle(connectionKey(socket), refusal ?? socket) || refusal) socket.destroy()
      })
      .on("tlsClientError", (error, socket) => {
        this.#settle(connectionKey(socket), handshakeFailure("client", error))
        socket.destroy()
      })
  }

  /** `applied` are the options that its handshake began with. */
  #refusalOf(socket: TLSSocket, applied: TlsOptions): Error | undefined {
    if (!meetsClientChecks(applied, this.#options))
      return errnoError("ECONNABORTED", "a new tls option cut the handshake short")
    if (!demandsClientCertificates(applied) || verifiedCertificate(socket)) return undefined
    if (!socket.getPeerX509Certificate()) return tlsFailure("the client has shown no certificate")
    // In spite of its type, this is only a code.
    const code = String(socket.authorizationError)
    return handshakeFailure("client", Object.assign(new Error(code), {code}))
  }

  #settle(key: string, result: TLSSocket | Error): boolean {
    const done = this.#pending.get(key)
    this.#pending.delete(key)
    done?.(result)
    return done !== undefined
  }
}
