// An HTTP gateway that streams words from workers in Node and in Python, through a broker:
//
//     fetch ──▶ gateway.mjs ──▶ broker.mjs ──▶ worker.mjs, worker.py
//
// This makes the keys, starts the four programs, asks twice, and stops them. It needs pyzmq, in the
// `python3` on your PATH or the interpreter that PYTHON names.
import {spawn} from "node:child_process"
import {once} from "node:events"
import {mkdtemp, rm} from "node:fs/promises"
import {tmpdir} from "node:os"
import {join} from "node:path"
import {createInterface} from "node:readline"
import {fileURLToPath} from "node:url"
import {curveKeyPair, saveCertificate} from "purezmq"

const keys = await mkdtemp(join(tmpdir(), "purezmq-gateway-"))
for (const name of ["gateway", "broker", "worker"])
  await saveCertificate(join(keys, name), curveKeyPair())

const children = []

/** Each program prints its address as its first line. */
async function start(interpreter, file, ...parameters) {
  const path = fileURLToPath(new URL(file, import.meta.url))
  const env = {...process.env, PYTHONPATH: fileURLToPath(new URL("../../python", import.meta.url))}
  const stdio = ["ignore", "pipe", "inherit"]
  const child = spawn(interpreter, [path, ...parameters], {cwd: keys, env, stdio})
  children.unshift({child, closed: once(child, "close")})
  for await (const line of createInterface(child.stdout)) return line
  throw new Error(`${file} has not started`)
}

try {
  const python = await start(process.env.PYTHON ?? "python3", "worker.py")
  const node = await start(process.execPath, "worker.mjs")
  const broker = await start(process.execPath, "broker.mjs", node, python)
  const gateway = await start(process.execPath, "gateway.mjs", broker)
  for (const body of ["one word at a time", "and now the other"]) {
    const response = await fetch(gateway, {method: "POST", body, headers: {"X-Request-Id": "7"}})
    for await (const chunk of response.body) process.stdout.write(chunk)
  }
} finally {
  // Each drains at SIGTERM.
  for (const {child, closed} of children) if (child.kill()) await closed
  await rm(keys, {recursive: true})
}
