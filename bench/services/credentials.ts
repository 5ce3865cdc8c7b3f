import {execFileSync} from "node:child_process"
import {readFileSync} from "node:fs"
import {join} from "node:path"
import {curveKeyPair} from "../../src/keys/key.js"
import {ROOT} from "../docs.js"
import type {Credentials} from "./stacks.js"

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
