import {existsSync, lstatSync, mkdtempSync, rmdirSync} from "node:fs"
import {connect, type Server} from "node:net"
import {tmpdir} from "node:os"
import {dirname, join} from "node:path"
import {atExit} from "../../platform/node/exit.js"
import {IS_WINDOWS} from "../../platform/node/host.js"
import {errnoError} from "../../util/errors.js"
import {listenOnPipe, pipePath} from "./named-pipe.js"
import {prepareSocket, createListeningServer, listen} from "../net.js"
import {MAX_PATH_BYTES, SocketFile} from "./socket-file.js"
import type {Listener, ListenHandler, Transport, TransportSettings} from "../transport.js"

export const ipc: Transport = {
  inProcess: false,
  listen: (address, settings, handler) =>
    !IS_WINDOWS
      ? new IpcListener(address, settings, handler)
      : listenOnPipe(address, settings, handler),
  createDialer(address) {
    const path = !IS_WINDOWS ? socketPath(address) : pipePath(address)
    return done => {
      const socket = connect({path}).unref().on("error", done)
      socket.once("connect", () => {
        socket.off("error", done)
        done({...prepareSocket(socket), address: `ipc://${address}`, host: ""})
      })
      return () => socket.destroy()
    }
  },
}

class IpcListener implements Listener {
  readonly endpoint: string
  readonly ready: Promise<void>
  readonly #server: Server
  /** An abstract name has none. */
  readonly #file: SocketFile | undefined
  /** Made for `ipc://*`. Only its owner can enter it. */
  readonly #privateFolder: string | undefined
  readonly #cancelExitAction: () => void
  #closed = false

  constructor(address: string, settings: TransportSettings, handler: ListenHandler) {
    if (address === "*") {
      this.#privateFolder = makePrivateFolder()
      address = join(this.#privateFolder, "socket")
    }
    const path = socketPath(address)
    const endpoint = (this.endpoint = `ipc://${address}`)
    this.#server = createListeningServer(socket => {
      handler.onChannel({...prepareSocket(socket), address: endpoint, host: ""})
    }, handler.onError.bind(handler))
    this.#file = path.startsWith("\0") ? undefined : new SocketFile(path)
    this.#cancelExitAction = atExit(this.close.bind(this))
    this.ready = this.#file
      ? this.#listenAt(this.#file, settings)
      : listen(this.#server, {path, backlog: settings.backlog})
  }

  close(): void {
    if (this.#closed) return
    this.#closed = true
    this.#cancelExitAction()
    const closeServer = (): void => void this.#server.close()
    if (this.#file) this.#file.closeWith(closeServer)
    else closeServer()
    this.#removeFolder()
  }

  /** Unless the path is taken, it listens at once, so that the file is there when `bindSync` returns. */
  async #listenAt(file: SocketFile, {backlog, ipcTakeover}: TransportSettings): Promise<void> {
    const path = file.listenPath
    let listening = Promise.resolve()
    const start = (): void => {
      listening = listen(this.#server, {path, backlog})
      if (this.#server.listening) file.onListening()
    }
    const replace = (): void => {
      if (this.#closed) return
      file.remove()
      start()
    }
    if (!file.isTaken) start()
    else if (ipcTakeover) replace()
    else await file.whenStale(replace)
    await listening.catch(explainMissingFolder.bind(undefined, path))
  }

  #removeFolder(): void {
    try {
      if (this.#privateFolder) rmdirSync(this.#privateFolder)
    } catch {
      // Another socket has since been bound in the folder.
    }
  }
}

/** TMPDIR may be missing, or leave no room in a socket's path. */
function makePrivateFolder(): string {
  const isUsable = (folder: string): boolean =>
    existsSync(folder) && Buffer.byteLength(join(folder, "purezmq-XXXXXX/socket")) <= MAX_PATH_BYTES
  return mkdtempSync(join(isUsable(tmpdir()) ? tmpdir() : "/tmp", "purezmq-"))
}

/** libuv reports a missing folder as EACCES, for the sake of Windows. */
function explainMissingFolder(path: string, error: NodeJS.ErrnoException): never {
  if (error.code !== "EACCES" || lstatSync(dirname(path), {throwIfNoEntry: false})) throw error
  throw errnoError("ENOENT", `the folder ${dirname(path)} does not exist`)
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
