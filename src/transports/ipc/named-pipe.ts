/** ipc on Windows. Node's local sockets there are named pipes, which libzmq does not speak. */
import {errnoError} from "../../util/errors.js"
import {once} from "../../util/once.js"
import {prepareSocket, createListeningServer, listen} from "../net.js"
import type {Listener, ListenHandler, TransportSettings} from "../transport.js"

const PREFIX = "\\\\.\\pipe\\"
const MAX_PATH_LENGTH = 256

/** A pipe has no file to clean up or take over: its name is free when its last handle has closed. */
export function listenOnPipe(
  given: string,
  {backlog}: TransportSettings,
  handler: ListenHandler,
): Listener {
  const address =
    given === "*"
      ? `${PREFIX}purezmq-${process.getBuiltinModule("node:crypto").randomUUID()}`
      : given
  const path = pipePath(address)
  const endpoint = `ipc://${address}`
  const server = createListeningServer(socket => {
    handler.onChannel({...prepareSocket(socket), address: endpoint, host: ""})
  }, handler.onError.bind(handler))
  return {endpoint, ready: listen(server, {path, backlog}), close: once(() => server.close())}
}

/** Accepts only a local pipe. Windows would otherwise also open a file, or another host's pipe. */
export function pipePath(address: string): string {
  const path = address.replaceAll("/", "\\")
  if (!path.toLowerCase().startsWith(PREFIX)) {
    throw errnoError("EPROTONOSUPPORT", `on Windows an ipc endpoint is ipc://${PREFIX}name`)
  }
  const parts = path.slice(PREFIX.length).split("\\")
  if (path.includes("\0") || parts.some(part => /^[. ]*$/.test(part))) {
    throw errnoError("EINVAL", 'a pipe needs a name, with no NUL and no empty, "." or ".." part')
  }
  if (path.length > MAX_PATH_LENGTH) {
    throw errnoError("ENAMETOOLONG", `a pipe's path has at most ${MAX_PATH_LENGTH} characters`)
  }
  return path
}
