/** An event loop with Node's phases, on a clock that jumps to the next thing that is due. */

/** Each look at the clock takes this many ms, so that a loop which never waits still uses up time. */
const CLOCK_READ = 0.002

interface Task {
  readonly at: number
  call: (() => void) | undefined
}

/** Tasks by their time, and those of one time in the order of their making. */
class Schedule {
  /** The next is last. */
  readonly tasks: Task[] = []

  get nextAt() {
    while (this.tasks.length > 0 && !this.tasks.at(-1).call) this.tasks.pop()
    return this.tasks.at(-1)?.at ?? Infinity
  }

  add(at: number, call: () => void) {
    const task = {at, call}
    let [low, high] = [0, this.tasks.length]
    while (low < high) {
      const middle = (low + high) >>> 1
      if (this.tasks[middle].at > at) low = middle + 1
      else high = middle
    }
    this.tasks.splice(low, 0, task)
    return () => void (task.call = undefined)
  }

  takeDue(now: number) {
    const due: Task[] = []
    while (this.nextAt <= now) due.push(this.tasks.pop())
    return due
  }
}

export class EventLoop {
  now = 0
  /** Whether the library would keep a process alive. */
  isHeld = false

  readonly #timers = new Schedule()
  readonly #io = new Schedule()
  readonly #immediates = new Schedule()
  readonly #libraryTimers = new Set<object>()

  /** How many timers the library has running. */
  get timerCount() {
    return this.#libraryTimers.size
  }

  /** What takes the place of the library's `timers.ts`. */
  readonly host = {
    readClock: () => (this.now += CLOCK_READ),
    startTimer: (call, delay, repeats) => {
      const timer = {cancel: undefined}
      const start = () => {
        this.#libraryTimers.add(timer)
        timer.cancel = this.#timers.add(this.now + Math.max(1, delay), () => {
          if (repeats) start()
          else this.#libraryTimers.delete(timer)
          call()
        })
      }
      start()
      return () => void (this.#libraryTimers.delete(timer), timer.cancel())
    },
    createKeepAliveHandle: () => ({
      ref: () => (this.isHeld = true),
      unref: () => (this.isHeld = false),
    }),
    immediate: call => void this.#immediates.add(0, call),
    tick: process.nextTick,
    microtask: queueMicrotask,
  }

  sleep = <T = void>(ms: number, value?: T) =>
    new Promise<T>(resolve => this.#timers.add(this.now + ms, () => resolve(value)))

  /** Lets time pass in which no callback runs, as a long computation does. */
  block = (ms: number) => void (this.now += ms)

  /** Runs `call` as an I/O callback. Returns a function that cancels it. */
  afterIo(delay: number, call: () => void) {
    return this.#io.add(this.now + delay, call)
  }

  /** Turns until `main` has settled. Throws if it never will, or has not by `limit`. */
  async run<T>(main: Promise<T>, limit: number): Promise<T> {
    let isOver = false
    const finish = () => (isOver = true)
    main.then(finish, finish)
    await settle()
    while (!isOver) {
      const next = Math.min(this.#timers.nextAt, this.#io.nextAt, this.#immediates.nextAt)
      if (next > limit) throw new Error(`The simulation was stuck at ${Math.round(this.now)} ms`)
      this.now = Math.max(this.now, next) + CLOCK_READ
      for (const phase of [this.#timers, this.#io, this.#immediates])
        for (const task of phase.takeDue(this.now)) {
          task.call?.()
          await settle()
        }
    }
    return main
  }
}

/** Promises and ticks are the real ones, and have all run by the real loop's next turn. */
function settle() {
  return new Promise(setImmediate)
}
