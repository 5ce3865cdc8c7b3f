/**
 * No handle of ours keeps the process alive by itself. This one timer does, while anything holds
 * it: a waiting call, or messages that linger.
 */
import {anchor} from "./clock.js"

let holds = 0
let timer: ReturnType<typeof anchor> | undefined

export function holdProcess(): void {
  if (holds++ === 0) (timer ??= anchor()).ref()
}

export function releaseProcess(): void {
  if (--holds === 0) timer?.unref()
}

const lastChances = new Set<() => void>()

function offerLastChances(): void {
  for (const chance of lastChances) chance()
}

/** Calls `chance` whenever the process has run out of work, until the returned function is called. */
export function beforeExit(chance: () => void): () => void {
  if (lastChances.size === 0) process.on("beforeExit", offerLastChances)
  lastChances.add(chance)
  return () => {
    if (lastChances.delete(chance) && lastChances.size === 0) {
      process.off("beforeExit", offerLastChances)
    }
  }
}

/** Keeps the process alive until `work` has settled. */
export async function holdProcessFor(work: Promise<unknown>): Promise<void> {
  holdProcess()
  await work.finally(releaseProcess)
}
