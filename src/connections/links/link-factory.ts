import type {Admission} from "../../mechanisms/auth/authenticators.js"
import {NullMechanism} from "../../mechanisms/null.js"
import {type Options, sharesFrames} from "../../core/options/table.js"
import type {Link, LinkHandler} from "../../core/pipes/link.js"
import {isIoThread} from "../../platform/node/host.js"
import {ZAP_ENDPOINT} from "../../transports/inproc/transport.js"
import type {Channel, StreamChannel, TlsChannel} from "../../transports/transport.js"
import {ZwsStream} from "../../transports/websocket/zws-stream.js"
import {copyOf, joinSecret, ownCopy} from "../../util/bytes.js"
import {hasExtension} from "../../zmtp/extension.js"
import {sizeLimits} from "../../zmtp/limits.js"
import type {Credentials, Mechanism} from "../../zmtp/mechanism.js"
import {ZmtpCodec} from "../../zmtp/zmtp-codec.js"
import type {ConnectionOwner} from "../owner.js"
import {DatagramLink} from "./datagram-link.js"
import {DirectLink} from "./direct-link.js"
import {RawLink} from "./raw-link.js"
import {TlsHandshake} from "./tls-handshake.js"
import {ZmtpLink, type ZmtpSettings} from "./zmtp-link.js"
import {ZwsLink} from "./zws-link.js"

/** Makes the links of one bind or connect. */
export class LinkFactory {
  readonly #owner: ConnectionOwner
  readonly #options: Options
  readonly #inProcess: boolean
  readonly #zmtp: ZmtpSettings

  /** `options` are the socket's as they were at the bind or connect. */
  constructor(
    owner: ConnectionOwner,
    options: Options,
    mechanism: Mechanism,
    {inProcess, dials}: {inProcess: boolean; dials: boolean},
  ) {
    this.#owner = owner
    this.#options = options
    this.#inProcess = inProcess
    const {heartbeatInterval: interval, heartbeatTimeout, heartbeatTimeToLive: timeToLive} = options
    const timeout = heartbeatTimeout < 0 ? interval : heartbeatTimeout
    const {name, maxIncomingSize} = owner.traits
    const maxMessageSize = inProcess ? -1 : options.maxMessageSize
    const limits = sizeLimits(
      maxMessageSize,
      maxIncomingSize,
      inProcess ? -1 : options.maxPeerMemory,
    )
    const isLimited = maxMessageSize >= 0 || limits.memory < Infinity
    const announced = {frame: isLimited ? limits.frame : Infinity, memory: limits.memory}
    this.#zmtp = {
      socketType: name,
      routingId: options.routingId,
      skipsTypeCheck: inProcess,
      // A Pair has to know a probe from a partner before it gives away its one seat.
      answersReady: () => !dials && (name === "PAIR" || owner.seats.dependsOnRoutingId),
      mechanism: inProcess ? new NullMechanism(false) : mechanism,
      limits,
      announcement: hasExtension(name) ? {limits: announced, serves: false} : undefined,
      // The I/O thread has to copy each frame out anyway.
      sharedFrames: sharesFrames(options) || isIoThread,
      handshakeInterval: inProcess ? 0 : options.handshakeInterval,
      heartbeat: {interval: inProcess ? 0 : interval, timeout, timeToLive},
    }
  }

  createTlsHandshake(
    channel: TlsChannel,
    handler: LinkHandler,
    onSecure: (channel: StreamChannel) => void,
  ): Link {
    return new TlsHandshake(channel, this.#zmtp.handshakeInterval, handler, onSecure)
  }

  create(channel: Exclude<Channel, TlsChannel>, handler: LinkHandler): Link {
    const settings = this.#currentSettings()
    const {routingId, limits, announcement} = settings
    const socketType = this.#owner.traits.name
    if ("port" in channel) {
      return new DatagramLink(channel.port, {socketType, limits}, this.#owner.counters, handler)
    }
    if ("pairingKey" in channel) {
      const localInfo = {
        socketType,
        routingId,
        properties: [],
        conflation: this.#options.conflate,
        extension: announcement,
      }
      // A ZAP request may hold a password.
      const isSecret = channel.address === ZAP_ENDPOINT
      const copy = isSecret ? joinSecret : this.#zmtp.sharedFrames ? copyOf : ownCopy
      return new DirectLink(channel.pairingKey, localInfo, copy, handler)
    }
    if (socketType === "STREAM" && !this.#inProcess) return new RawLink(channel, handler)
    const authenticate = this.#authenticate.bind(this, channel)
    return channel.stream instanceof ZwsStream
      ? new ZwsLink(channel.stream, channel, settings, authenticate, handler)
      : new ZmtpLink(ZmtpCodec, channel, settings, authenticate, handler)
  }

  #currentSettings(): ZmtpSettings {
    const {announcement} = this.#zmtp
    if (announcement === undefined || !this.#owner.serves) return this.#zmtp
    return {...this.#zmtp, announcement: {...announcement, serves: true}}
  }

  #authenticate(from: Channel, credentials: Credentials, signal: AbortSignal): Promise<Admission> {
    const {zapDomain: domain, routingId} = this.#options
    const hadHandler = this.#owner.zapWatch?.hasSeenHandler ?? false
    const {address, host} = from
    const query = {credentials, address, host, domain, hadHandler, routingId}
    return this.#owner.authenticate(query, signal)
  }
}
