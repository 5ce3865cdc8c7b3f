/** One handshake with no socket behind it, for the command's `probe`. */
import {initialOptions, type Options} from "../core/options/table.js"
import type {Link, LinkHandler} from "../core/pipes/link.js"
import {canonical} from "../transports/endpoint-syntax.js"
import type {Channel, Dial, StreamChannel} from "../transports/transport.js"
import {SCHEMES} from "../transports/schemes.js"
import {ZwsStream} from "../transports/websocket/zws-stream.js"
import {errnoError, isError} from "../util/errors.js"
import {MechanismMismatch} from "../zmtp/errors.js"
import type {Greeting} from "../zmtp/greeting.js"
import {MAX_HANDSHAKE_COMMAND, sizeLimits} from "../zmtp/limits.js"
import type {Mechanism} from "../zmtp/mechanism.js"
import type {LocalInfo} from "../zmtp/negotiation.js"
import {ZmtpCodec} from "../zmtp/zmtp-codec.js"
import {EndpointSecurity} from "./endpoint-security.js"
import {TlsHandshake} from "./links/tls-handshake.js"
import {ZmtpLink, type ZmtpSettings} from "./links/zmtp-link.js"
import {ZwsLink} from "./links/zws-link.js"

export class Probe {
  /** How far it has got. These stay set after a failure. */
  isConnected = false
  greeting: Greeting | undefined
  peerMechanism: string | undefined

  readonly #mechanism: Mechanism
  readonly #dial: Dial
  #cancelDial: (() => void) | undefined

  /** Throws if the endpoint or the options are invalid. */
  constructor(endpoint: string, security: Partial<Options>) {
    const [, scheme = "", address = ""] = /^(.+?):\/\/(.+)$/s.exec(canonical(endpoint)) ?? []
    const transport = SCHEMES.get(scheme)
    if (transport === undefined || !("createDialer" in transport))
      throw errnoError(
        "EINVAL",
        "an endpoint is transport://address, over tcp, tls, ipc, ws or wss",
      )
    const options = {...initialOptions(), ...security}
    this.#mechanism = new EndpointSecurity(options).mechanism
    const settings = {
      ...options,
      maxPeerMemory: -1,
      mechanism: this.#mechanism.name,
      isUnauthenticated: this.#mechanism.name === "NULL",
      offersEveryMechanism: true,
      server: undefined,
      currentTls: () => options.tls,
    }
    this.#dial = transport.createDialer(address, settings)
  }

  /** Loads what the mechanism needs, which a timed handshake should not have to wait for. */
  async prepare(): Promise<void> {
    await this.#mechanism.loading?.()
  }

  /** Gives up a dial that is under way. A connection, once made, does not keep the process alive. */
  cancel(): void {
    this.#cancelDial?.()
  }

  /** Resolves with the peer's socket type. It has no time limit. */
  async shakeHands(ourType: LocalInfo["socketType"]): Promise<string> {
    this.isConnected = false
    const channel = await new Promise<Channel | Error>(
      done => (this.#cancelDial = this.#dial(done)),
    )
    this.#cancelDial = undefined
    if (isError(channel)) throw channel
    this.isConnected = true
    let link: Link | undefined
    try {
      return await new Promise<string>((resolve, reject) => {
        const handler = handshakeOnly(resolve, reject)
        const open = (stream: StreamChannel): void => {
          link = this.#createLink(stream, ourType, handler)
          link.start()
        }
        if ("secure" in channel) new TlsHandshake(channel, 0, handler, open).start()
        else open(channel as StreamChannel)
      })
    } catch (error) {
      // A WebSocket has no greeting.
      if (error instanceof MechanismMismatch) this.peerMechanism = error.peerMechanism
      throw error
    } finally {
      // In order, so that our READY arrives, and the peer counts no failure.
      link?.end()
    }
  }

  #createLink(
    channel: StreamChannel,
    socketType: LocalInfo["socketType"],
    handler: LinkHandler,
  ): Link {
    const settings: ZmtpSettings = {
      socketType,
      routingId: undefined,
      mechanism: this.#mechanism,
      isProbe: true,
      onGreeting: greeting => {
        this.greeting = greeting
        this.peerMechanism = greeting.mechanism
      },
      // libzmq sends its READY unasked, but could hang up on ours first.
      answersReady: () => this.greeting?.looksLikeLibzmq ?? false,
      limits: sizeLimits(MAX_HANDSHAKE_COMMAND),
      sharedFrames: false,
      handshakeInterval: 0,
      heartbeat: {interval: 0, timeout: 0, timeToLive: 0},
    }
    const authenticate = (): Promise<never> => Promise.reject(new Error("A probe is no server"))
    return channel.stream instanceof ZwsStream
      ? new ZwsLink(channel.stream, channel, settings, authenticate, handler)
      : new ZmtpLink(ZmtpCodec, channel, settings, authenticate, handler)
  }
}

function handshakeOnly(
  onType: (type: string) => void,
  onFailure: (reason: Error) => void,
): LinkHandler {
  const ignore = (): void => undefined
  return {
    keepsQueue: false,
    onOpen({socketType}) {
      onType(socketType)
    },
    onClose(reason) {
      onFailure(reason ?? errnoError("EPIPE"))
    },
    hasRoomFor: () => true,
    reserveSeat: ignore,
    onMessage: ignore,
    onSubscriptionCommand: ignore,
    onCommand: ignore,
    onBatchEnd: ignore,
    onDrain: ignore,
  }
}
