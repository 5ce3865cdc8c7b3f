/** The three processes of a reconnection storm. Its arguments are a library's path and a role. */
import {createInterface} from "node:readline"
import type * as Library from "../../src/index.js"

const [library, role, crowdSize, endpoint, curveServerKey] = process.argv.slice(2)
const zmq = module.require(library) as typeof Library
const orders = createInterface(process.stdin)[Symbol.asyncIterator]()
process.stdin.on("end", () => process.kill(process.pid, "SIGKILL"))

const PING_INTERVAL = 2

function client(): Library.Dealer {
  const {publicKey: curvePublicKey, secretKey: curveSecretKey} = zmq.curveKeyPair()
  return new zmq.Dealer({curveServerKey, curvePublicKey, curveSecretKey, linger: 0})
}

async function call(dealer: Library.Dealer): Promise<void> {
  dealer.connect(endpoint)
  await dealer.send("hello")
  await dealer.receive()
}

const ROLES: Record<string, () => Promise<void>> = {
  async server() {
    const {publicKey, secretKey: curveSecretKey} = zmq.curveKeyPair()
    // With a short backlog, the kernel would spread the storm out for us.
    const router = new zmq.Router({curveServer: true, curveSecretKey, backlog: Number(crowdSize)})
    await router.bind("tcp://127.0.0.1:*")
    console.log(JSON.stringify([router.lastEndpoint, publicKey]))
    for await (const message of router) await router.send(message)
  },

  /** At each order all of its clients connect afresh. Prints how long it took to answer them all. */
  async crowd() {
    const dealers = Array.from({length: Number(crowdSize)}, client)
    await Promise.all(dealers.map(call))
    console.log(0)
    while (!(await orders.next()).done) {
      const start = performance.now()
      for (const dealer of dealers) dealer.disconnect(endpoint)
      await Promise.all(dealers.map(call))
      console.log(performance.now() - start)
    }
  },

  /** Pings from one order to the next. It does not wait for answers, or a stall would count only once. */
  async witness() {
    const dealer = client()
    await call(dealer)
    console.log(0)
    while (!(await orders.next()).done) {
      const times: number[] = []
      let sent = 0
      const ping = (): void => {
        sent++
        void dealer.send(String(performance.now()))
      }
      const timer = setInterval(ping, PING_INTERVAL)
      let isOver = false as boolean
      void orders.next().then(() => {
        clearInterval(timer)
        isOver = true
        ping()
      })
      while (!isOver || times.length < sent) {
        const [sentAt] = await dealer.receive()
        times.push(performance.now() - Number(String(sentAt)))
      }
      console.log(JSON.stringify(times))
    }
  },
}

void ROLES[role]()
