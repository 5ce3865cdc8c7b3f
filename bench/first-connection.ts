/** What a new process waits for. Its peer is libzmq, warm, in this process. */
import {curveKeyPair, XPublisher} from "zeromq"
import {Child} from "./child.js"
import {compile} from "./compile.js"
import {BARE_NET} from "./contenders.js"
import {median} from "./statistics.js"

/** In milliseconds. */
export interface FirstConnection {
  readonly library: string
  readonly load: number
  readonly create: number
  readonly connect: number
  readonly connectWithCurve?: number
}

type Laps = Pick<FirstConnection, "load" | "create" | "connect">

export const PROCESSES = 21

export async function measureFirstConnections(
  libraries: Record<string, string>,
  scratch: string,
): Promise<FirstConnection[]> {
  const program = compile("first-connection", scratch)
  const [server, client] = [curveKeyPair(), curveKeyPair()]
  const plain = await answerSubscriptions({})
  const secure = await answerSubscriptions({curveServer: true, curveSecretKey: server.secretKey})
  const time = async (...parameters: string[]): Promise<Laps> => {
    const child = new Child([process.execPath, program, ...parameters], {PUREZMQ_NO_NATIVE: "1"})
    return child.read<Laps>().finally(() => child.stop())
  }

  const keys = [server.publicKey, client.publicKey, client.secretKey]
  const entrants = Object.entries({...libraries, [BARE_NET]: "node:net"}).map(([library, path]) => {
    return {library, path, laps: [] as Laps[], withCurve: [] as number[]}
  })
  try {
    for (let i = 0; i < PROCESSES; i++) {
      for (const {library, path, laps, withCurve} of entrants) {
        laps.push(await time(path, plain.lastEndpoint ?? ""))
        if (library === BARE_NET) continue
        const {create, connect} = await time(path, secure.lastEndpoint ?? "", ...keys)
        withCurve.push(create + connect)
      }
    }
  } finally {
    plain.close()
    secure.close()
  }
  return entrants.map(({library, laps, withCurve}) => ({
    library,
    load: median(laps.map(lap => lap.load)),
    create: median(laps.map(lap => lap.create)),
    connect: median(laps.map(lap => lap.connect)),
    connectWithCurve: median(withCurve) || undefined,
  }))
}

async function answerSubscriptions(options: object): Promise<XPublisher> {
  const publisher = new XPublisher({...options, verbosity: "allSubs", linger: 0})
  await publisher.bind("tcp://127.0.0.1:*")
  void (async () => {
    for await (const [news] of publisher) if (news[0] === 1) await publisher.send(news.subarray(1))
  })()
  return publisher
}
