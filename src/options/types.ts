import type {ConnectionOptions, TlsOptions} from "node:tls"
import type {Key} from "../keys/key.js"
import type {CurveAuthenticator, PlainAuthenticator} from "../mechanisms/authenticators.js"

type IsSame<A, B> =
  // eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- only this sees `readonly`
  (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false

type IsOption<T, K extends keyof T> = T[K] extends (...parameters: never[]) => unknown
  ? false
  : IsSame<Pick<T, K>, {-readonly [P in K]: T[P]}>

/** The properties of `T` that a program can set. */
export type Assignable<T> = {[K in keyof T as IsOption<T, K> extends true ? K : never]?: T[K]}

export type KeyOptionName = "curvePublicKey" | "curveSecretKey" | "curveServerKey"

/** The options of every socket type. Times are in milliseconds. */
export interface CommonOptions {
  /** How long unsent messages may take to leave after a close. -1 is for ever. */
  linger: number
  /** The largest frame to accept. Whatever it is, a message may have 1 GiB, or this if more. */
  maxMessageSize: number
  /** The most bytes that one peer can make us hold, unread or half received. -1 is no limit. */
  maxPeerMemory: number
  /** Received frames may be views of the chunk that they were read in, which is faster. */
  sharedFrames: boolean
  /** `bind` takes an ipc path over from a socket that is still listening there. */
  ipcTakeover: boolean
  /** Write-only. For wss://, from the next connection on. Certificates are verified unless this says otherwise. */
  tls: TlsOptions & ConnectionOptions
  /** The web origins whose pages may connect to a bound ws:// or wss:// endpoint. */
  webSocketOrigins: readonly string[] | "*"
  /** Queue messages only for connections that are up. */
  immediate: boolean
  backlog: number
  connectTimeout: number
  handshakeInterval: number
  /** 0 and -1 never reconnect. */
  reconnectInterval: number
  /** If above `reconnectInterval`, the wait doubles up to this. */
  reconnectMaxInterval: number
  heartbeatInterval: number
  /** How long after a PING a silent peer is dropped. By default, `heartbeatInterval`. */
  heartbeatTimeout: number
  /** How long the peer should wait for traffic from us. */
  heartbeatTimeToLive: number
  /** Bind `*` and names to IPv6. IPv6 addresses work without it. */
  ipv6: boolean
  /** 1 turns TCP keep-alive on. */
  tcpKeepalive: number
  /** In seconds. */
  tcpKeepaliveIdle: number
  /** Seconds between keep-alive probes. It needs a recent Node. */
  tcpKeepaliveInterval: number
  /** How many probes may go unanswered. It needs a recent Node. */
  tcpKeepaliveCount: number
  /** The type-of-service byte of a TCP connection's packets. It needs a recent Node. */
  typeOfService: number
  /** Each assignment admits one more IP address or CIDR network. `null` admits all again. */
  tcpAcceptFilter: string | null

  curveServer: boolean
  get curvePublicKey(): string | null
  set curvePublicKey(key: Key | null | undefined)
  /** Reading it throws. */
  get curveSecretKey(): string | null
  set curveSecretKey(key: Key | null | undefined)
  /**
   * Write-only. In place of `curveSecretKey`, the one to four keys under which a CURVE server answers.
   * A change applies to new handshakes at once.
   */
  curveSecretKeys: readonly Key[]
  /** The server's public key. Makes this socket a CURVE client. */
  get curveServerKey(): string | null
  set curveServerKey(key: Key | null | undefined)
  /** On a CURVE server: the keys to admit, or a function that decides. */
  curveAuthenticator: CurveAuthenticator | undefined
  plainServer: boolean
  plainUsername: string | null
  plainPassword: string | null
  /** On a PLAIN server: decides whom to admit. */
  plainAuthenticator: PlainAuthenticator | undefined
  zapDomain: string | null
  zapEnforceDomain: boolean

  /** The `host:port` of a SOCKS5 proxy, which makes our connections and resolves their names. */
  socksProxy: string | null
  /** Setting it throws ENOTSUP. */
  interface: string | null

  // Stored, with no effect.
  affinity: number
  rate: number
  recoveryInterval: number
  multicastMaxTransportDataUnit: number
  tcpMaxRetransmitTimeout: number
  loopbackFastPath: boolean
  vmciBufferSize: number
  vmciBufferMinSize: number
  vmciBufferMaxSize: number
  vmciConnectTimeout: number

  // Declared but absent, as in zeromq.js's own builds: `capability.gssapi` is false.
  gssapiServer: boolean
  gssapiPrincipal: string | null
  gssapiServicePrincipal: string | null
  gssapiPlainText: boolean
  gssapiPrincipalNameType: "hostBased" | "userName" | "krb5Principal"
  gssapiServicePrincipalNameType: "hostBased" | "userName" | "krb5Principal"
}
