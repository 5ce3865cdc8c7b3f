/** ZMTP connections joined by arrays. */
import {cryptoLoading} from "../../src/crypto/load.js"
import {z85} from "../../src/index.js"
import {CurveClient} from "../../src/mechanisms/curve/client.js"
import {CookieJar} from "../../src/mechanisms/curve/cookies.js"
import {ServerKeys} from "../../src/mechanisms/curve/server-keys.js"
import {CurveServer} from "../../src/mechanisms/curve/server.js"
import {NullMechanism} from "../../src/mechanisms/null.js"
import {PlainClient, PlainServer} from "../../src/mechanisms/plain.js"
import type {Connection} from "../../src/zmtp/connection.js"
import {ZmtpCodec} from "../../src/zmtp/zmtp-codec.js"
import {sizeLimits} from "../../src/zmtp/limits.js"
import {Output} from "../../src/zmtp/output.js"
import {CLIENT, SERVER} from "./sockets.js"

export class FakeClock {
  time = 0
  timers = new Set<{at: number; call: () => void}>()
  now = () => this.time

  after(delay, call) {
    const timer = {at: this.time + delay, call}
    this.timers.add(timer)
    return () => void this.timers.delete(timer)
  }

  advance(by) {
    this.time += by
    for (const timer of this.timers) if (timer.at <= this.time) timer.call()
  }
}

/** A client's mechanism and a server's. */
export async function mechanisms(name, clock = new FakeClock()) {
  if (name === "NULL") return [new NullMechanism(false), new NullMechanism(false)]
  if (name === "PLAIN")
    return [new PlainClient(Buffer.from("ada"), Buffer.from("secret")), new PlainServer()]
  await cryptoLoading()
  return [
    new CurveClient(z85.decode(SERVER.publicKey), z85.decode(CLIENT.secretKey)),
    new CurveServer(new ServerKeys([z85.decode(SERVER.secretKey)]), new CookieJar(clock)),
  ]
}

export class End {
  output = new Output()
  events = []
  awaitsVerdict = false
  codec: ZmtpCodec
  connection: Connection

  constructor(mechanism, settings = {}) {
    const text = frame => frame.toString("latin1")
    const all = {
      socketType: "DEALER",
      routingId: undefined,
      limits: sizeLimits(-1),
      mechanism,
      ...settings,
    }
    this.codec = new ZmtpCodec(all as any, this.output, {
      onCredentials: () => (this.awaitsVerdict = true),
      onReady: peer => this.events.push(["ready", peer.socketType]),
      onMessage: frames => this.events.push(["message", ...frames.map(text)]),
      onSubscriptionCommand: (interest, topic) => this.events.push([interest, text(topic)]),
      onPing: (ttl, context) => this.events.push(["ping", ttl, text(context)]),
    })
    this.connection = this.codec.connection
  }

  written() {
    const all = Buffer.concat(this.output.take())
    this.output.recycle()
    return all
  }

  /** Admits whoever asks. */
  feed(data, step = Infinity) {
    for (let at = 0; at < data.length; at += step) this.codec.receive(data.subarray(at, at + step))
    if (this.awaitsVerdict) this.connection.admit()
    this.awaitsVerdict = false
  }
}

/** Passes bytes both ways until neither has more. `tamper` may change them on the way. */
export function joinEnds(a: End, b: End, step = Infinity, tamper = data => data) {
  while (a.output.length + b.output.length > 0) {
    b.feed(tamper(a.written()), step)
    a.feed(tamper(b.written()), step)
  }
}

/** A client and a server whose handshake is complete. */
export async function joinedEnds(name, settings = {}) {
  const [client, server] = (await mechanisms(name)).map(mechanism => new End(mechanism, settings))
  joinEnds(client, server)
  return [client, server]
}
