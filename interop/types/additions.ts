// What purezmq adds.
import zmq, {type Key, loadAllowlist, type Peer, type Verdict} from "zeromq"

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

  // @ts-expect-error only a Request has request
  await router.request("a")
  // @ts-expect-error stats are read-only
  router.stats.dropped = 0
  // @ts-expect-error a string is no verdict
  router.curveAuthenticator = () => "yes"
  return [reply, peer.metadata.get("Socket-Type"), router.peers.length]
}
