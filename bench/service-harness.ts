/** What the parts of `npm run bench:services` share. */
import {type ChildProcess, execFileSync} from "node:child_process"
import {readFileSync, writeFileSync} from "node:fs"
import {availableParallelism, cpus} from "node:os"
import {join} from "node:path"
import {format, resolveConfig} from "prettier"
import {curveKeyPair} from "../src/keys/key.js"
import type {Credentials} from "./service-stacks.js"

export const ROOT = join(__dirname, "..")

export function askChild<T>(child: ChildProcess, order: {do: string}): Promise<T> {
  return new Promise((resolve, reject) => {
    const onExit = (): void => reject(new Error(`A process ended at the order "${order.do}"`))
    child.once("exit", onExit).once("message", answer => {
      child.off("exit", onExit)
      resolve(answer as T)
    })
    child.send(order)
  })
}

/** A throwaway authority, and a P-256 certificate from it for each side. */
export function makeCredentials(cwd: string): Credentials {
  const issue = (name: string, extra: string): {key: string; cert: string} => {
    const command =
      `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=${name} ` +
      `-keyout ${name}.key -out ${name}.pem ${extra}`
    execFileSync("openssl", command.trim().split(" "), {cwd, stdio: "pipe"})
    const read = (suffix: string): string => readFileSync(join(cwd, name + suffix), "utf8")
    return {key: read(".key"), cert: read(".pem")}
  }
  const ca = issue("ca", "").cert
  const signed = "-CA ca.pem -CAkey ca.key -addext subjectAltName=DNS:localhost,IP:127.0.0.1"
  return {
    library: join(ROOT, "dist/index.js"),
    curve: {server: curveKeyPair(), client: curveKeyPair()},
    tls: {ca, server: issue("server", signed), client: issue("client", signed)},
  }
}

export const row = (cells: string[]): string => `| ${cells.join(" | ")} |`

export function machine(): string {
  const grpc = module.require("@grpc/grpc-js/package.json") as {version: string}
  return (
    `${availableParallelism()} cores of ${cpus()[0].model.trim()}, ${process.platform}, ` +
    `Node ${process.versions.node}, grpc-js ${grpc.version}`
  )
}

/** Replaces what docs/services.md has between `<!-- marker -->` and `<!-- /marker -->`. */
export async function writeDocs(marker: string, text: string): Promise<void> {
  const filepath = join(ROOT, "docs/services.md")
  const generated = new RegExp(`(?<=<!-- ${marker} -->\n)[^]*(?=<!-- /${marker} -->)`)
  const before = readFileSync(filepath, "utf8")
  if (!generated.test(before)) throw new Error(`${filepath} has no pair of "${marker}" markers`)
  const page = before.replace(generated, `\n${text}\n\n`)
  writeFileSync(filepath, await format(page, {...(await resolveConfig(filepath)), filepath}))
}
