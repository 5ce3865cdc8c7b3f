/** Everything that `purezmq` exports. What is here stays for good. */
export {capability, version} from "./capability.js"
export {loadAllowlist, loadCertificate, saveCertificate} from "./keys/certificates.js"
export {curveKeyPair, curvePublicKey, type Key} from "./keys/key.js"
export type {Certificate} from "./keys/zpl.js"
export {z85} from "./keys/z85.js"
export type {Verdict} from "./mechanisms/auth/authenticators.js"
export * from "./sockets/standard-sockets.js"
export {Context, context} from "./sockets/context.js"
export type {Event, EventOfType, EventType} from "./connections/events.js"
export type {Message, MessageLike} from "./core/pipes/message.js"
export type {Readable, SocketOptions, Writable} from "./sockets/readable-writable.js"
export {type EventSubscriber, Observer} from "./sockets/observer.js"
export type {Peer} from "./core/pipes/peer.js"
export {Proxy} from "./sockets/proxy.js"
export {type ConnectOptions, Socket} from "./sockets/socket.js"
export type {UpgradeOptions} from "./sockets/internal/handle-upgrade.js"
export type {DrainOptions} from "./core/drain/drain.js"
export type {RequestOptions} from "./services/calling/request-options.js"
export {ServiceError} from "./services/service-error.js"
export type {
  Answer,
  Call,
  HandlerOptions,
  RequestHandler,
  ServeOptions,
} from "./services/serving/handler-options.js"
export type {AbortOptions} from "./util/abort.js"
