const actions = new Set<() => void>()
let exiting = false

/** Calls `action` as the process exits, unless the returned function is called first. */
export function atExit(action: () => void): () => void {
  if (actions.size === 0) process.on("exit", runExitActions)
  actions.add(action)
  return () => {
    // Or the listener would keep a copy of the package that has been reloaded.
    if (actions.delete(action) && actions.size === 0) process.off("exit", runExitActions)
  }
}

/** The program's own `exit` handlers may still run, but there will be no further tick. */
export function isExiting(): boolean {
  return exiting
}

export function runExitActions(): void {
  exiting = true
  for (const action of actions) action()
}
