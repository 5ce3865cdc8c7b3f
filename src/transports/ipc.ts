import {lstatSync, mkdtempSync, rmSync} from "node:fs"
import {connect, type Server} from "node:net"
import {tmpdir} from "node:os"
import {dirname, join} from "node:path"
import {errnoError} from "../util/errors.js"
import {adopt, createListeningServer, listen} from "./net.js"
import type {Listener, ListenHandler, Transport, TransportSettings} from "./transport.js"

/** Node's local sockets on Windows are named pipes, which libzmq does not speak. */
export const HAS_IPC = process.platform !== "win32"

/** The size of `sun_path`, less its NUL. Node would cut a longer path short without a word. */
const MAX_PATH_BYTES = process.platform === "linux" ? 107 : 103

export const ipc: Transport = {
  inProcess: false,
  listen: (address, settings, handler) => new IpcListener(address, settings, handler),
  route(address) {
    const path = socketPath(address)
    return done => {
      const socket = connect({path}).unref().on("error", done)
      socket.once("connect", () => {
        socket.off("error", done)
        done({stream: adopt(socket), address: `ipc://${address}`, host: ""})
      })
      return () => socket.destroy()
    }
  },
}

class IpcListener implements Listener {
  readonly endpoint: string
  readonly ready: Promise<void>
  readonly #server: Server
  /** Made for `ipc://*`. Only its owner can enter it. */
  readonly #privateFolder: string | undefined

  constructor(address: string, {backlog}: TransportSettings, handler: ListenHandler) {
    if (address === "*") {
      this.#privateFolder = mkdtempSync(join(tmpdir(), "purezmq-"))
      address = join(this.#privateFolder, "socket")
    }
    const endpoint = (this.endpoint = `ipc://${address}`)
    this.#server = createListeningServer(socket => {
      handler.onChannel({stream: adopt(socket), address: endpoint, host: ""})
    }, handler.onError.bind(handler))
    this.ready = this.#listen(socketPath(address), backlog)
  }

  /** Node removes the socket file itself. */
  close(): void {
    this.#server.close()
    if (this.#privateFolder) rmSync(this.#privateFolder, {recursive: true, force: true})
  }

  async #listen(path: string, backlog: number): Promise<void> {
    try {
      await listen(this.#server, {path, backlog})
    } catch (error) {
      const {code} = error as NodeJS.ErrnoException
      if (path.startsWith("\0")) throw error
      // libuv reports a missing folder as EACCES, for the sake of Windows.
      if (code === "EACCES" && !lstatSync(dirname(path), {throwIfNoEntry: false})) {
        throw errnoError("ENOENT", `the folder ${dirname(path)} does not exist`)
      }
      if (code !== "EADDRINUSE") throw error
      await removeStaleSocket(path)
      await listen(this.#server, {path, backlog})
    }
  }
}

/** Removes the file of a socket that nobody listens on, and throws if it is anything else. */
async function removeStaleSocket(path: string): Promise<void> {
  const before = lstatSync(path)
  if (!before.isSocket()) throw errnoError("EADDRINUSE", `${path} exists and is not a socket`)
  const refused = await new Promise<boolean>(resolve => {
    const probe = connect({path}, () => {
      probe.destroy()
      resolve(false)
    })
    probe.on("error", (error: NodeJS.ErrnoException) => {
      resolve(error.code === "ECONNREFUSED")
    })
  })
  // Someone else may have replaced the stale file while we were probing it.
  const now = lstatSync(path, {throwIfNoEntry: false}) ?? before
  if (!refused || now.ino !== before.ino || now.ctimeMs !== before.ctimeMs) {
    throw errnoError("EADDRINUSE", `another socket is listening at ${path}`)
  }
  rmSync(path, {force: true})
}

function socketPath(address: string): string {
  if (Buffer.byteLength(address) > MAX_PATH_BYTES) {
    throw errnoError("ENAMETOOLONG", `an ipc path has at most ${MAX_PATH_BYTES} bytes`)
  }
  if (address.includes("\0")) throw errnoError("EINVAL", "an ipc path cannot contain a NUL")
  // Node takes a path that looks like a number for a port.
  if (!address.startsWith("@")) return Number.isNaN(Number(address)) ? address : `./${address}`
  if (address === "@") throw errnoError("EINVAL", "an abstract socket needs a name after the @")
  if (process.platform !== "linux") throw errnoError("ENOTSUP", "only Linux has abstract sockets")
  return `\0${address.slice(1)}`
}
