import {mkdtempSync, rmSync} from "node:fs"
import {tmpdir} from "node:os"
import {join} from "node:path"

const pending: Array<() => unknown> = []

/** Runs `action` when the current test ends, whether it passes or not. */
export function afterTest(action: () => unknown) {
  pending.push(action)
}

export async function cleanUp() {
  for (let action; (action = pending.pop());) await action()
}

export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), "purezmq-test-"))
  afterTest(() => rmSync(folder, {recursive: true, force: true}))
  return folder
}
