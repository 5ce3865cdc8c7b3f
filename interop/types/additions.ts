// What purezmq adds.
import zmq, {type Key, loadAllowlist, type Peer, type Verdict} from "zeromq"
import {Server} from "zeromq/draft"

export class Guarded extends zmq.Pull {
  override [Symbol.dispose](): void {
    super[Symbol.dispose]()
  }
}

export async function main(secret: Key, signal: AbortSignal): Promise<unknown[]> {
  const judge = async (key: string, from: {address: string}): Promise<Verdict> =>
    key === from.address && {userId: key}
  await using router = new zmq.Router({
    curveServer: true,
    curveSecretKey: secret,
    curveAuthenticator: judge,
  })
  router.curveAuthenticator = await loadAllowlist("keys")
  router.curveSecretKey = new Uint8Array(32)
  router.plainAuthenticator = (username, password) => username === password
  router.events
    .on("handshake", ({peer}) => peer.disconnect())
    .on("disconnect", ({peer}) => peer?.userId)
  const {frames, peer}: {frames: Buffer[]; peer: Peer} = await router.receiveFrom({signal})
  await router.send(frames, {signal})
  await router.waitForPeers(2, {signal})

  using request = new zmq.Request({plainAuthenticator: async () => null})
  const reply: Buffer[] = await request.request(["a", 1], {signal})
  await new zmq.Publisher().waitForSubscriber("topic", {signal})

  const called: Buffer[] = await new zmq.Dealer().request("a", {signal, timeout: 5, retries: 2})
  await request.request(called, {timeout: 5, retries: 2})
  await router.serve(async ([body], call) => (call.signal.aborted ? undefined : [body, 1, null]), {
    concurrency: 2,
    signal,
    onError: (error, [body]) => [String(error), body],
  })
  await new zmq.Reply().serve((_, call) => call.peer.publicKey)
  const back = new zmq.Dealer({maxCallsPerPeer: 1})
  await router.serve({
    pass: (frames, call) => back.forward(frames, call, {retries: 1}),
    async *echo(_, {body, headers, deadline}) {
      for await (const frames of body) yield [...frames, headers.mark, deadline]
    },
  })
  for await (const [first] of back.stream("a", {method: "echo", body: ["b"], deadline: new Date()}))
    throw new zmq.ServiceError("NO", "no", {details: first})
  await new zmq.Pull().consume(([body], from) => body.length + from.peer.address, {signal})
  await new Server().consume(([body, {routingId}]) => body.length + routingId, {
    onError: (_, [, {routingId}]) => routingId.toFixed(),
  })

  // @ts-expect-error an object is no answer
  await router.serve(() => ({ok: true}))
  // @ts-expect-error a Push cannot receive
  await new zmq.Push().consume(() => undefined)
  // @ts-expect-error only a Router or Reply can serve
  await request.serve(() => "")
  // @ts-expect-error only a Request or Dealer has request
  await router.request("a")
  // @ts-expect-error stats are read-only
  router.stats.dropped = 0
  // @ts-expect-error a string is no verdict
  router.curveAuthenticator = () => "yes"
  return [reply, peer.metadata.get("Socket-Type"), router.peers.length]
}
