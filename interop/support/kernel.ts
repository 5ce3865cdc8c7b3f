import {randomUUID} from "node:crypto"
import {writeFileSync} from "node:fs"
import {join} from "node:path"
import {start} from "../../test/support/child.js"
import {scratchFolder} from "../../test/support/cleanup.js"

/** Starts ipykernel on ipc, where a "port" is only the end of a file's name. */
export function startKernel(python) {
  const folder = scratchFolder()
  const ports = {shell_port: 1, iopub_port: 2, stdin_port: 3, control_port: 4, hb_port: 5}
  const connection = {
    transport: "ipc",
    ip: join(folder, "kernel"),
    key: randomUUID(),
    signature_scheme: "hmac-sha256",
    ...ports,
  }
  const file = join(folder, "connection.json")
  writeFileSync(file, JSON.stringify(connection))
  start(python, ["-m", "ipykernel_launcher", "-f", file], {
    env: {...process.env, IPYTHONDIR: folder},
  })
  return connection
}
