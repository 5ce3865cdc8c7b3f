// Written against zeromq.js's names. It has to compile with either library behind "zeromq".
import * as zmq from "zeromq"
import type {
  Event,
  EventOfType,
  EventSubscriber,
  EventType,
  Message,
  MessageLike,
  Readable,
  RouterConnectOptions,
  SocketOptions,
  StreamConnectOptions,
  Writable,
} from "zeromq"
import {Dish, Radio, Server} from "zeromq/draft"
import * as v5 from "zeromq/v5-compat"

export class Service extends zmq.Router {
  constructor(options?: SocketOptions<zmq.Router>) {
    super(options)
    this.setBoolOption(33, true)
  }
}

export async function relay(from: Readable, to: Writable, extra: MessageLike): Promise<void> {
  for await (const frames of from) await to.send([...frames, extra])
}

export async function main(): Promise<unknown[]> {
  const keys: {publicKey: string; secretKey: string} = zmq.curveKeyPair()
  const context = new zmq.Context({blocky: false, ioThreads: 2})
  const options: SocketOptions<zmq.Dealer> = {
    context,
    routingId: "a",
    curveServerKey: keys.publicKey,
    linger: 0,
  }
  const dealer = new zmq.Dealer(options)
  const key: string | null = dealer.curvePublicKey
  const endpoint: string | null = dealer.lastEndpoint
  const mechanism: null | "plain" | "curve" | "gssapi" = dealer.securityMechanism
  const [first]: Message[] = await dealer.receive()
  await relay(new zmq.Pull({conflate: true}), new zmq.Push({sendTimeout: 1}), new ArrayBuffer(1))

  const connectOptions: RouterConnectOptions & StreamConnectOptions = {routingId: "b"}
  new Service({mandatory: true, handover: true}).connect("inproc://a", connectOptions)
  const [id, bytes]: [Buffer, Buffer] = await new zmq.Stream({notify: false}).receive()
  new zmq.XPublisher({verbosity: "allSubs", welcomeMessage: null}).manual = true
  new zmq.Subscriber().subscribe("a", id)

  const proxy: zmq.Proxy<zmq.Router, zmq.Dealer> = new zmq.Proxy(new zmq.Router(), dealer)
  proxy.frontEnd.mandatory = true
  const sockets: zmq.Socket[] = [
    new zmq.Pair(),
    new zmq.Request({relaxed: true}),
    new zmq.Reply(),
    new zmq.XSubscriber(),
  ]

  const observer: zmq.Observer = dealer.events
  const subscriber: EventSubscriber = observer.on(
    "connect:retry",
    ({interval, address}) => interval + address.length,
  )
  subscriber.off(
    "handshake:error:auth",
    (event: EventOfType<"handshake:error:auth">) => event.error.status === 400,
  )
  for await (const event of observer)
    if (event.type === "bind:error") return [event.error.errno, event.error.code]
  const event: Event = await observer.receive()
  const type: EventType = event.type

  const server = new Server()
  const [request, {routingId}] = await server.receive()
  await server.send(request, {routingId})
  await new Radio().send("a", {group: "g"})
  const [, {group}] = await new Dish().receive()

  const old: v5.Socket = v5.socket("dealer").on("message", (...frames: Buffer[]) => frames.length)
  old.identity = "me"
  old
    .setsockopt(v5.ZMQ_LINGER, 0)
    .bind("inproc://b", error => error?.message)
    .send(["a"], 0, () => old.close())

  // @ts-expect-error a Subscriber cannot send
  await new zmq.Subscriber().send("a")
  // @ts-expect-error a Push cannot receive
  await new zmq.Push().receive()
  // @ts-expect-error there is no such option
  new zmq.Dealer({lingerr: 0}).close()
  // @ts-expect-error that option is a Router's
  new zmq.Dealer({mandatory: true}).close()
  // @ts-expect-error that option is read-only
  new zmq.Dealer({lastEndpoint: "inproc://a"}).close()
  // @ts-expect-error that option is a number
  dealer.linger = "0"
  // @ts-expect-error a Server needs a routing id
  await server.send("a")
  // @ts-expect-error there is no such event
  observer.on("connected", () => undefined)

  return [
    key,
    endpoint,
    mechanism,
    first,
    bytes,
    sockets,
    type,
    group,
    zmq.version,
    zmq.capability.curve,
    zmq.context,
  ]
}
