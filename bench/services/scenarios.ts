/** How a service fares beside gRPC through restarts, with a slow or a hung server, and overloaded. */
import {Child} from "../child.js"
import {compile} from "../compile.js"
import {describeMachine, row} from "../docs.js"
import type {CallersOrder, Tally} from "../programs/callers.js"
import type {ReplicaOrder} from "../programs/replica.js"
import type {Limits, StackName} from "./replicated-stacks.js"
import type {Credentials} from "./stacks.js"

const CALLERS = 30
const WARM_UP_MS = 1000
/** A timeout that no call to a working server should reach. */
const PATIENT_MS = 5000
/** Ends a scenario that is stuck, by killing its processes. */
const TIME_LIMIT_MS = 60_000
/** More than the callers can fill. */
const AMPLE: Limits = {concurrency: 100}

interface Setup {
  readonly credentials: Credentials
  readonly scripts: Record<"replica" | "callers", string>
}

interface Scenario {
  readonly title: string
  readonly servers: number
  readonly limits: Limits
  /** Resolves with the cell of the table. */
  run(service: Service): Promise<string>
}

/** Servers and their one client, each in a process of its own. */
class Service {
  readonly servers: Array<Child<ReplicaOrder>> = []
  readonly client: Child<CallersOrder>
  readonly #ports: number[] = []
  readonly #setup: Setup
  readonly #stack: StackName
  readonly #scenario: Scenario

  constructor(setup: Setup, stack: StackName, scenario: Scenario) {
    this.#setup = setup
    this.#stack = stack
    this.#scenario = scenario
    this.client = Child.ofNode(setup.scripts.callers)
  }

  /** Resolves when every server has had calls, and none is under way. */
  async start(): Promise<void> {
    await Promise.all(Array.from({length: this.#scenario.servers}, (_, i) => this.#listen(i)))
    const {credentials} = this.#setup
    await this.client.ask({do: "dial", stack: this.#stack, credentials, ports: this.#ports})
    await this.startCallers(PATIENT_MS)
    await Promise.all(this.servers.map(server => server.ask({do: "wait for a call"})))
    await this.stopCalls()
    await this.startCallers(PATIENT_MS)
    await this.stopCalls(WARM_UP_MS)
  }

  startCallers(timeout: number): Promise<void> {
    return this.client.ask({do: "start callers", callers: CALLERS, timeout})
  }

  stopCalls(after?: number): Promise<Tally> {
    return this.client.ask({do: "stop", ...(after !== undefined && {after})})
  }

  /** Resolves when the client is calling the new process, which has the port of the old. */
  async restart(i: number): Promise<void> {
    const code = await this.servers[i].stop("SIGTERM")
    if (code !== 0) throw new Error(`A ${this.#stack} server did not stop gracefully`)
    await this.#listen(i)
    await this.servers[i].ask({do: "wait for a call"})
  }

  kill(): void {
    for (const child of [this.client, ...this.servers]) void child.stop()
  }

  async #listen(i: number): Promise<void> {
    this.servers[i] = Child.ofNode(this.#setup.scripts.replica)
    this.#ports[i] = await this.servers[i].ask({
      do: "listen",
      stack: this.#stack,
      credentials: this.#setup.credentials,
      port: this.#ports[i] ?? 0,
      limits: this.#scenario.limits,
    })
  }
}

const figure = (count: number): string => count.toLocaleString("en-US")
const failures = ({all}: Tally): string =>
  `${figure(all.failed)} of ${figure(all.failed + all.answered)}`

const restart: Scenario = {
  title: "Failed calls, while three servers are restarted twice each",
  servers: 3,
  limits: AMPLE,
  async run(service) {
    await service.startCallers(PATIENT_MS)
    for (const i of [0, 1, 2, 0, 1, 2]) await service.restart(i)
    return failures(await service.stopCalls())
  },
}

const slowServer: Scenario = {
  title: "Calls answered in 3 s, where the servers take 10, 10 and 300 ms",
  servers: 3,
  limits: AMPLE,
  async run(service) {
    await service.servers[2].ask({do: "take", milliseconds: 300})
    await service.startCallers(PATIENT_MS)
    return figure((await service.stopCalls(3000)).inTime.answered)
  },
}

const hungServer: Scenario = {
  title: "Failed calls in 4 s, with one hung server of three",
  servers: 3,
  limits: AMPLE,
  async run(service) {
    await service.servers[2].ask({do: "hang"})
    await service.startCallers(500)
    return failures(await service.stopCalls(4000))
  },
}

const overload = (title: string, limits: Omit<Limits, "concurrency">): Scenario => ({
  title,
  servers: 1,
  limits: {concurrency: 10, ...limits},
  async run(service) {
    await service.servers[0].ask({do: "take", milliseconds: 50})
    await service.client.ask({do: "start arrivals", perSecond: 400, timeout: 500})
    // What the queue still holds after the 4 s would be more than the 800.
    return figure((await service.stopCalls(4000)).inTime.answered)
  },
})

const SCENARIOS = [
  restart,
  slowServer,
  hungServer,
  overload("Calls answered of a possible 800, at twice the capacity", {}),
  overload("The same with a `maxWait` of 250 ms, written by hand for gRPC", {maxWait: 250}),
]

async function measure(setup: Setup, stack: StackName, scenario: Scenario): Promise<string> {
  const service = new Service(setup, stack, scenario)
  const limit = setTimeout(() => service.kill(), TIME_LIMIT_MS)
  try {
    await service.start()
    return await scenario.run(service)
  } finally {
    clearTimeout(limit)
    service.kill()
    process.stderr.write(".")
  }
}

export async function runScenarios(credentials: Credentials, scratch: string): Promise<string> {
  const scripts = {replica: compile("replica", scratch), callers: compile("callers", scratch)}
  const setup = {credentials, scripts}
  const lines = [row(["", "purezmq", "`@grpc/grpc-js`, round robin"]), row(["---", "--:", "--:"])]
  for (const scenario of SCENARIOS) {
    const ours = await measure(setup, "purezmq", scenario)
    lines.push(row([scenario.title, ours, await measure(setup, "grpc", scenario)]))
  }
  process.stderr.write("\n")
  return [...lines, "", `One run of each, on ${describeMachine("@grpc/grpc-js", "grpc-js")}.`].join(
    "\n",
  )
}
