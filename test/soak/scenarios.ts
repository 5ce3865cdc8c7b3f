import assert from "node:assert/strict"
import {setTimeout as delay} from "node:timers/promises"
import type * as Library from "../../src/index.js"
import {failover} from "./failover.js"
import {restarts} from "./restarts.js"

const MESSAGES_PER_CLIENT = 5
const CYCLES_AT_ONCE = 10
const STALLS = 20

/** `library` is the path that `zmq` was loaded from. */
export function scenarios(
  zmq: typeof Library,
  library: string,
): Record<string, (load: number) => Promise<void>> {
  const {publicKey: curveServerKey, secretKey} = zmq.curveKeyPair()

  async function echoServer(): Promise<{router: Library.Router; endpoint: string}> {
    const router = new zmq.Router({curveServer: true, curveSecretKey: secretKey, backlog: 4096})
    await router.bind("tcp://127.0.0.1:*")
    void (async () => {
      for await (const message of router) await router.send(message)
    })()
    return {router, endpoint: router.lastEndpoint ?? ""}
  }

  function dial(endpoint: string): Library.Dealer {
    const dealer = new zmq.Dealer({curveServerKey})
    dealer.connect(endpoint)
    return dealer
  }

  async function converse(dealer: Library.Dealer, name: number, count: number): Promise<void> {
    for (let i = 0; i < count; i++) await dealer.send(`${name}.${i}`)
    for (let i = 0; i < count; i++) assert.equal(String(await dealer.receive()), `${name}.${i}`)
  }

  return {
    failover: count => failover(zmq, library, count),
    restarts: count => restarts(zmq, library, count),

    /** CURVE clients, all connected to one Router at once. */
    async clients(count) {
      const {router, endpoint} = await echoServer()
      const dealers = Array.from({length: count}, () => dial(endpoint))
      await Promise.all(dealers.map((dealer, i) => converse(dealer, i, MESSAGES_PER_CLIENT)))
      assert.equal(router.peers.length, count)
      await Promise.all([...dealers, router].map(socket => socket.shutdown()))
      assert.equal(router.stats.received, count * MESSAGES_PER_CLIENT)
      assert.equal(router.stats.dropped, 0)
    },

    /** Connect, one CURVE round trip, close. */
    async cycles(count) {
      const {router, endpoint} = await echoServer()
      let started = 0
      const loop = async (): Promise<void> => {
        while (started < count) {
          const dealer = dial(endpoint)
          await converse(dealer, started++, 1)
          await dealer.shutdown()
        }
      }
      await Promise.all(Array.from({length: CYCLES_AT_ONCE}, loop))
      await router.shutdown()
      const {sent, received, dropped, handshakeFailures} = router.stats
      assert.deepEqual(
        {sent, received, dropped, handshakeFailures},
        {
          sent: count,
          received: count,
          dropped: 0,
          handshakeFailures: 0,
        },
      )
    },

    /** Numbered messages, through a reader that keeps stalling. */
    async messages(count) {
      const [pull, push] = [new zmq.Pull(), new zmq.Push()]
      await pull.bind("tcp://127.0.0.1:*")
      push.connect(pull.lastEndpoint ?? "")
      const sending = (async () => {
        const message = Buffer.alloc(64)
        for (let i = 0; i < count; i++) {
          message.writeUInt32BE(i)
          await push.send(message)
        }
        await push.shutdown()
      })()
      for (let i = 0; i < count; i++) {
        const [message] = await pull.receive()
        if (message.readUInt32BE() !== i) assert.fail(`message ${i} is not where it belongs`)
        if (i % Math.ceil(count / STALLS) === 0) await delay(count / 50_000)
      }
      await sending
      assert.equal(pull.readable, false)
      await pull.shutdown()
    },
  }
}
