import {spawnSync} from "node:child_process"
import {delimiter, join} from "node:path"

/** A Python that can import `module`. The first on PATH is often not the one with Debian's packages. */
export function findPython(module: string): string | undefined {
  const onPath = (process.env.PATH ?? "").split(delimiter).map(folder => join(folder, "python3"))
  const candidates = new Set([process.env.PYTHON ?? "python3", "/usr/bin/python3", ...onPath])
  return [...candidates].find(python => spawnSync(python, ["-c", `import ${module}`]).status === 0)
}
