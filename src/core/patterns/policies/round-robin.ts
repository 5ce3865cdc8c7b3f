import type {Pipe} from "../../pipes/pipe.js"

/** Sends to each pipe in turn. A pipe that is not ready at its turn is removed until it is added again. */
export class RoundRobin {
  readonly #pipes: Pipe[] = []
  readonly #indexes = new Map<Pipe, number>()
  #turn = 0
  readonly #isReady: (pipe: Pipe) => boolean

  constructor(isReady: (pipe: Pipe) => boolean) {
    this.#isReady = isReady
  }

  add(pipe: Pipe): void {
    if (!this.#indexes.has(pipe)) this.#indexes.set(pipe, this.#pipes.push(pipe) - 1)
  }

  remove(pipe: Pipe): void {
    const index = this.#indexes.get(pipe)
    if (index === undefined) return
    this.#indexes.delete(pipe)
    const last = this.#pipes.pop() as Pipe
    if (last === pipe) return
    this.#pipes[index] = last
    this.#indexes.set(last, index)
  }

  /** The pipe whose turn it is, if any has room. */
  peek(): Pipe | undefined {
    const pipes = this.#pipes
    while (pipes.length > 0) {
      if (this.#turn >= pipes.length) this.#turn = 0
      const pipe = pipes[this.#turn]
      if (this.#isReady(pipe)) return pipe
      this.remove(pipe)
    }
    return undefined
  }

  take(): Pipe | undefined {
    const pipe = this.peek()
    if (pipe !== undefined) this.#turn++
    return pipe
  }
}
