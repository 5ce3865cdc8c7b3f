import {execFileSync} from "node:child_process"
import {cpSync, mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync} from "node:fs"
import {tmpdir} from "node:os"
import {join} from "node:path"
import {ROOT} from "../support/child.js"

let workspace: string | undefined
let tarball: string | undefined

export function run(program, parameters, cwd, settings = {}) {
  // Or a nested npm would take this checkout for the project that it installs into.
  const env = Object.fromEntries(
    Object.entries({...process.env, ...settings}).filter(
      ([name]) => !/^npm_(config_local_prefix|package_|lifecycle_)/.test(name),
    ),
  )
  try {
    return String(execFileSync(program, parameters, {cwd, env, stdio: "pipe", timeout: 300_000}))
  } catch (error) {
    throw new Error(`${program} ${parameters.join(" ")}\n${error.stdout}${error.stderr}`, {
      cause: error,
    })
  }
}

/** A new folder outside the checkout, which lasts until the run ends. */
export function folder(name) {
  if (workspace === undefined) {
    workspace = mkdtempSync(join(tmpdir(), "purezmq-package-"))
    process.on("exit", () => rmSync(workspace, {recursive: true, force: true}))
  }
  mkdirSync(join(workspace, name))
  return join(workspace, name)
}

export function packed() {
  if (tarball === undefined) {
    const destination = folder("tarball")
    run("npm", ["pack", "--pack-destination", destination], ROOT)
    tarball = join(destination, readdirSync(destination)[0])
  }
  return tarball
}

/** The working tree as a git repository, whether or not it has been committed. */
export function gitUrl() {
  const repository = folder("repository")
  const files = run("git", ["ls-files", "--cached", "--others", "--exclude-standard"], ROOT)
  const deleted = run("git", ["ls-files", "--deleted"], ROOT).split("\n")
  for (const file of files.split("\n"))
    if (!deleted.includes(file)) cpSync(join(ROOT, file), join(repository, file))
  const identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
  for (const step of [["init"], ["add", "."], [...identity, "commit", "-m", "Test"]])
    run("git", step, repository)
  return `git+file://${repository}`
}

/** A folder with this package.json and these files. */
export function filled(name, manifest, files = {}) {
  const path = folder(name)
  for (const [file, content] of Object.entries<string | Buffer>({
    ...files,
    "package.json": JSON.stringify(manifest),
  })) {
    mkdirSync(join(path, file, ".."), {recursive: true})
    writeFileSync(join(path, file), content)
  }
  return path
}

/** The same, installed. */
export function project(name, manifest, files = {}) {
  const path = filled(name, manifest, files)
  run("npm", ["install", "--no-audit", "--no-fund", "--prefer-offline"], path)
  return path
}
