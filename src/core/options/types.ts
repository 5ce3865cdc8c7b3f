import type {ConnectionOptions, TlsOptions} from "node:tls"
import type {Key} from "../../keys/key.js"
import type {CurveAuthenticator, PlainAuthenticator} from "../../mechanisms/auth/authenticators.js"

type IsSame<A, B> =
  // eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- only this sees `readonly`
  (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false

type IsOption<T, K extends keyof T> = T[K] extends (...parameters: never[]) => unknown
  ? false
  : IsSame<Pick<T, K>, {-readonly [P in K]: T[P]}>

/** The properties of `T` that a program can set. */
export type Assignable<T> = {[K in keyof T as IsOption<T, K> extends true ? K : never]?: T[K]}

export type KeyOptionName = "curvePublicKey" | "curveSecretKey" | "curveServerKey"

/** The options of every socket type. */
export interface CommonOptions {
  /**
   * Milliseconds that unsent messages may take to leave after a close. -1 is for ever. Default: -1,
   * and 0 on subscribers.
   *
   * Whatever it is, messages are given up when the peer has denied us for good, when five
   * handshakes in a row fail on the protocol, and when heartbeats find the peer dead. Those for an
   * inproc name that nobody has bound wait until the main thread has nothing left to do, or 30 s in
   * a worker.
   */
  linger: number
  /**
   * The largest frame to accept, in bytes. A whole message may have 1 GiB, or this if it is more.
   * Default: -1, for no other limit.
   *
   * Small commands such as PING always pass. It does not apply over inproc.
   */
  maxMessageSize: number
  /**
   * The most bytes that one peer can make the socket hold, unread or half received. -1 is no limit.
   * Default: reading stops at 64 MiB unread, a larger message still passes, and it reads as -1.
   *
   * Each frame counts for 256 bytes more than its size. Once it is set, a single message that
   * exceeds it disconnects its peer, except over inproc. On a publisher it applies once to a peer's
   * subscriptions, and again to its unread subscription messages.
   */
  maxPeerMemory: number
  /**
   * Lets received frames be views into a larger buffer. That is faster, but `frame.buffer` then
   * holds other bytes too. Default: false.
   *
   * Copy a frame that you keep for long. It has no effect with `maxPeerMemory`, or over a
   * WebSocket.
   */
  sharedFrames: boolean
  /** Lets `bind` take an ipc path over from a socket that is still listening there. Default: false. */
  ipcTakeover: boolean
  /**
   * Write-only. The options of `node:tls` for tls:// and wss://. Assign it again to renew a
   * certificate. By default, a client trusts the public authorities.
   *
   * A new value replaces all of the old one, at every endpoint. It throws EINVAL if it leaves out a
   * `ca`, `crl` or `requestCert`, relaxes a check, lowers `minVersion` or changes `servername`. To
   * drop the first two on purpose, give `ca: tls.rootCertificates` or `crl: []`. What a new
   * `secureContext` or `SNICallback` trusts cannot be checked. Sockets that share a wss:// port all
   * need the new value.
   */
  tls: TlsOptions & ConnectionOptions
  /**
   * The origins whose web pages may connect, such as "https://app.example", or "*" for all.
   * Default: none.
   *
   * The scheme, host and port all have to match. A request with no Origin is not checked.
   */
  webSocketOrigins: readonly string[] | "*"
  /** Queues messages only for connections that are up. Default: false. */
  immediate: boolean
  /** How many connections the kernel holds until they are accepted. Default: 100. */
  backlog: number
  /**
   * Milliseconds for one attempt to connect, with its name lookup. Default: 0, which leaves it to
   * the system.
   */
  connectTimeout: number
  /** Milliseconds for a handshake, with its authenticator. 0 is no limit. Default: 30,000. */
  handshakeInterval: number
  /**
   * Milliseconds between attempts to connect, plus a random part of up to as much again. 0 and -1
   * never reconnect. Default: 100.
   */
  reconnectInterval: number
  /** If it is above `reconnectInterval`, the wait doubles up to this many milliseconds. Default: 0. */
  reconnectMaxInterval: number
  /**
   * Milliseconds between PINGs, which detect a dead peer. Default: 0, which sends none.
   *
   * A purezmq peer gets the first at once, and libzmq after one interval.
   */
  heartbeatInterval: number
  /**
   * Milliseconds that a peer may stay silent after a PING. 0 is for ever. Default:
   * `heartbeatInterval`, and until it is set it reads as -1.
   *
   * If it expires while our event loop is blocked, it restarts once.
   */
  heartbeatTimeout: number
  /**
   * Milliseconds of our silence after which the peer should drop us. Default: 0, for no limit.
   *
   * At most 65,500 is sent. A WebSocket's pings cannot carry it.
   */
  heartbeatTimeToLive: number
  /**
   * Makes `*` bind both IP versions, and a name prefer IPv6. An IPv6 address works without it.
   * Default: that of the context, which is false.
   */
  ipv6: boolean
  /** 0 turns TCP keep-alive off. Default: -1, which is on. */
  tcpKeepalive: number
  /** Seconds of silence before the first keep-alive probe. Default: -1, which means 60. */
  tcpKeepaliveIdle: number
  /** Seconds between keep-alive probes. Default: -1, which means 10. Before a recent Node 24 it is 1. */
  tcpKeepaliveInterval: number
  /**
   * How many keep-alive probes may go unanswered. It needs a recent Node 24 or 26. Default: -1,
   * which means 10.
   */
  tcpKeepaliveCount: number
  /**
   * The type-of-service byte of a TCP connection's packets. It needs a recent Node 24 or 26.
   * Default: 0.
   */
  typeOfService: number
  /** Each assignment admits one more IP address or CIDR network. Default: null, which admits all. */
  tcpAcceptFilter: string | null

  /** Makes this socket a CURVE server, which also needs `curveSecretKey`. Default: false. */
  curveServer: boolean
  /** Our public key, which is only checked against `curveSecretKey`. Default: null. */
  get curvePublicKey(): string | null
  set curvePublicKey(key: Key | null | undefined)
  /**
   * Our secret key, in Z85, hex, base64 or 32 bytes. Reading it throws. By default, a client makes
   * up a new one.
   */
  get curveSecretKey(): string | null
  set curveSecretKey(key: Key | null | undefined)
  /**
   * Write-only. One to four keys under which a CURVE server answers. A change applies to new
   * handshakes at once. By default, only `curveSecretKey` is used.
   *
   * Each key that is tried costs a key agreement, so put the most used one first.
   */
  curveSecretKeys: readonly Key[]
  /** The server's public key. Setting it makes this socket a CURVE client. Default: null. */
  get curveServerKey(): string | null
  set curveServerKey(key: Key | null | undefined)
  /**
   * On a CURVE server: the public keys to admit, or a function that decides. By default, every
   * client is admitted unless a ZAP handler refuses it.
   */
  curveAuthenticator: CurveAuthenticator | undefined
  /**
   * Makes this socket a PLAIN server, which asks for a password and encrypts nothing. Default:
   * false.
   */
  plainServer: boolean
  /** Makes this socket a PLAIN client, with this name of 1 to 255 bytes. Default: null. */
  plainUsername: string | null
  /** A PLAIN client's password, of 1 to 255 bytes. It is sent in the clear. Default: null. */
  plainPassword: string | null
  /** On a PLAIN server: decides whom to admit. By default nobody is, unless a ZAP handler says so. */
  plainAuthenticator: PlainAuthenticator | undefined
  /**
   * Is passed to the ZAP handler. With it a socket with no mechanism asks too, and nobody gets in while
   * there is neither a handler nor an authenticator. Default: null.
   */
  zapDomain: string | null
  /** Makes `bind` and `connect` throw without a `zapDomain`, which is always enforced. Default: false. */
  zapEnforceDomain: boolean

  /**
   * The `host:port` of a SOCKS5 proxy, which makes our connections and resolves their names.
   * Default: null.
   *
   * An attempt has `connectTimeout` to get through it, and at most 30 s. Under NULL and PLAIN the
   * proxy can read everything. `bind`, ipc and inproc do not use it.
   */
  socksProxy: string | null
  /** Setting it throws ENOTSUP, because Node cannot bind to a device. Default: null. */
  interface: string | null

  /** Has no effect, and is accepted for compatibility with zeromq.js. Default: 0. */
  affinity: number
  /** Has no effect, and is accepted for compatibility with zeromq.js. Default: 100. */
  rate: number
  /** Has no effect, and is accepted for compatibility with zeromq.js. Default: 10,000. */
  recoveryInterval: number
  /** Has no effect, and is accepted for compatibility with zeromq.js. Default: 1,500. */
  multicastMaxTransportDataUnit: number
  /** Has no effect, and is accepted for compatibility with zeromq.js. Default: 0. */
  tcpMaxRetransmitTimeout: number
  /** Has no effect, and is accepted for compatibility with zeromq.js. Default: false. */
  loopbackFastPath: boolean
  /** Has no effect, and is accepted for compatibility with zeromq.js. Default: 0. */
  vmciBufferSize: number
  /** Has no effect, and is accepted for compatibility with zeromq.js. Default: 0. */
  vmciBufferMinSize: number
  /** Has no effect, and is accepted for compatibility with zeromq.js. Default: 0. */
  vmciBufferMaxSize: number
  /** Has no effect, and is accepted for compatibility with zeromq.js. Default: -1. */
  vmciConnectTimeout: number

  /** Only in the types, as in zeromq.js's own builds. It has no default, and cannot be set. */
  gssapiServer: boolean
  /** Only in the types, as in zeromq.js's own builds. It has no default, and cannot be set. */
  gssapiPrincipal: string | null
  /** Only in the types, as in zeromq.js's own builds. It has no default, and cannot be set. */
  gssapiServicePrincipal: string | null
  /** Only in the types, as in zeromq.js's own builds. It has no default, and cannot be set. */
  gssapiPlainText: boolean
  /** Only in the types, as in zeromq.js's own builds. It has no default, and cannot be set. */
  gssapiPrincipalNameType: "hostBased" | "userName" | "krb5Principal"
  /** Only in the types, as in zeromq.js's own builds. It has no default, and cannot be set. */
  gssapiServicePrincipalNameType: "hostBased" | "userName" | "krb5Principal"
}
