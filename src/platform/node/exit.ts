const actions = new Set<() => void>()
let listens = false
let exiting = false

/** Calls `action` as the process exits, unless the returned function is called first. */
export function atExit(action: () => void): () => void {
  if (!listens) process.on("exit", runExitActions)
  listens = true
  actions.add(action)
  return () => void actions.delete(action)
}

/** The program's own `exit` handlers may still run, but there will be no further tick. */
export function isExiting(): boolean {
  return exiting
}

export function runExitActions(): void {
  exiting = true
  for (const action of actions) action()
}
