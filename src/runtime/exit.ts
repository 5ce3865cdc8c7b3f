const duties = new Set<() => void>()
let listens = false
let exiting = false

/** Calls `duty` as the process exits, unless the returned function is called first. */
export function atExit(duty: () => void): () => void {
  if (!listens) process.on("exit", performExitDuties)
  listens = true
  duties.add(duty)
  return () => void duties.delete(duty)
}

/** The program's own `exit` handlers may still run, but there will be no further tick. */
export function isExiting(): boolean {
  return exiting
}

export function performExitDuties(): void {
  exiting = true
  for (const duty of duties) duty()
}
