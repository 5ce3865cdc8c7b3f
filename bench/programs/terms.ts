/**
 * What every contender's program is told, in whichever language.
 *
 * Its last nine arguments are role, shape, endpoint, size, peers, and four keys, which are "-" under
 * NULL and TLS. BENCH_TLS has the options of the latter. The one that binds prints its endpoint. The one that drives the case makes a run for each line
 * of its input, which gives the length in milliseconds, and the most messages to send.
 * Each prints a line of JSON after each run, except a side that only echoes.
 *
 * A one-way run is a message whose first byte is START, more messages, and one with STOP
 * that carries their number. The receiver times START to STOP, and checks the count and every size.
 */
import {createInterface} from "node:readline"

export const [role, shape, endpoint] = process.argv.slice(-9)
export const [size, peers] = process.argv.slice(-6, -4).map(Number)
export const [serverPublic, serverSecret, clientPublic, clientSecret] = process.argv.slice(-4)

export const tls = JSON.parse(process.env.BENCH_TLS || "null") as object | null

export const [DATA, START, STOP] = [0, 1, 2]

export interface Order {
  readonly duration: number
  readonly limit: number
}

const lines = createInterface(process.stdin)[Symbol.asyncIterator]()

// Should the runner die, its end of our input closes.
process.stdin.on("end", () => process.kill(process.pid, "SIGKILL"))

export async function* orders(): AsyncGenerator<Order> {
  for await (const line of lines) {
    const [duration, limit] = line.split(" ").map(Number)
    yield {duration, limit}
  }
}

export function marker(kind: number, count = 0): Buffer {
  const message = Buffer.alloc(size, kind)
  message.writeUInt32BE(count, 1)
  return message
}

/** Times an operation, in as many loops side by side as there are peers. */
export async function measureEach(operation: () => Promise<void>): Promise<void> {
  for await (const {duration} of orders()) {
    const times: number[] = []
    const start = performance.now()
    const loop = async (): Promise<void> => {
      for (let before, now = performance.now(); now < start + duration; times.push(now - before)) {
        before = now
        await operation()
        now = performance.now()
      }
    }
    await Promise.all(Array.from({length: peers}, loop))
    const rate = (1000 * times.length) / (performance.now() - start)
    times.sort((a, b) => a - b)
    const at = (quantile: number): number => 1000 * times[Math.floor(quantile * times.length)]
    console.log(JSON.stringify({rate, p50: at(0.5), p99: at(0.99)}))
  }
}
