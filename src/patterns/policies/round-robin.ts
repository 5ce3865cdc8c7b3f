import type {Pipe} from "../../pipes/pipe.js"

/** Sends to each pipe in turn. A pipe that is full or not eligible is removed until it is added again. */
export class RoundRobin {
  readonly #pipes: Pipe[] = []
  readonly #indexes = new Map<Pipe, number>()
  #turn = 0

  get size(): number {
    return this.#pipes.length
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
      if (isReady(pipe)) return pipe
      this.remove(pipe)
    }
    return undefined
  }

  /** Gives the turn to the pipe with room that costs least. Of equals, the next in turn has it. */
  skipTo(cost: (pipe: Pipe) => number): void {
    const pipes = this.#pipes
    const first = this.#turn
    let least = Infinity
    for (let i = 0; i < pipes.length && least > 0; i++) {
      const index = (first + i) % pipes.length
      const pipeCost = isReady(pipes[index]) ? cost(pipes[index]) : Infinity
      if (pipeCost >= least) continue
      least = pipeCost
      this.#turn = index
    }
  }

  take(): Pipe | undefined {
    const pipe = this.peek()
    if (pipe !== undefined) this.#turn++
    return pipe
  }
}

function isReady(pipe: Pipe): boolean {
  return pipe.isEligible && pipe.hasRoom
}
