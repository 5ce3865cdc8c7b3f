/** What an established client feels while a crowd reconnects. All the clients are libzmq's. */
import {Child} from "./child.js"
import {compile} from "./compile.js"
import {BASELINE, LIBRARIES} from "./contenders.js"
import {median} from "./statistics.js"

/** In milliseconds. */
export interface Storm {
  readonly library: string
  /** Until the whole crowd has had an answer. */
  readonly duration: number
  readonly p50: number
  readonly p99: number
  readonly longest: number
}

export const CROWD = 1000
export const STORMS = 5

export async function measureStorm(library: string, path: string, scratch: string): Promise<Storm> {
  const program = compile("storm", scratch)
  const children: Child[] = []
  const start = (using: string, role: string, ...where: string[]): Child => {
    const command = [process.execPath, program, using, role, `${CROWD}`, ...where]
    return children[children.push(new Child(command, {PUREZMQ_NO_NATIVE: "1"})) - 1]
  }
  try {
    const where = await start(path, "server").read<string[]>()
    const [witness, crowd] = ["witness", "crowd"].map(role =>
      start(LIBRARIES[BASELINE], role, ...where),
    )
    await Promise.all([witness.read(), crowd.read()])
    const durations: number[] = []
    const times: number[] = []
    for (let i = 0; i < STORMS; i++) {
      witness.tell("start")
      crowd.tell("reconnect")
      durations.push(await crowd.read<number>())
      witness.tell("stop")
      times.push(...(await witness.read<number[]>()))
    }
    times.sort((a, b) => a - b)
    const at = (quantile: number): number => times[Math.floor(quantile * (times.length - 1))]
    return {library, duration: median(durations), p50: at(0.5), p99: at(0.99), longest: at(1)}
  } finally {
    await Promise.all(children.map(child => child.stop()))
  }
}
