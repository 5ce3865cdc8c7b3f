import {errnoError} from "../util/errors.js"
import {HAS_IPC, ipc} from "./ipc.js"
import {withoutTail} from "./tcp-address.js"
import {tcp} from "./tcp.js"
import type {Transport} from "./transport.js"

/** Splits `transport://address`. */
export function parseEndpoint(
  endpoint: string,
  inproc: Transport | undefined,
): {transport: Transport; address: string} {
  const [, scheme = "", address = ""] = /^(.+?):\/\/(.+)$/s.exec(endpoint) ?? []
  if (scheme === "") {
    throw errnoError("EINVAL", "an endpoint is transport://address, such as tcp://127.0.0.1:5555")
  }
  if (scheme === "tcp") return {transport: tcp, address}
  if (scheme === "ipc" && HAS_IPC) return {transport: ipc, address}
  if (scheme === "inproc" && inproc) return {transport: inproc, address}
  const known = HAS_IPC ? "tcp, ipc and inproc" : "tcp and inproc"
  throw errnoError("EPROTONOSUPPORT", `there is no ${scheme} transport, only ${known}`)
}

/** The same for every spelling of one endpoint. An ipc or inproc name is taken as it is. */
export function canonical(endpoint: string): string {
  return endpoint.startsWith("tcp://") ? withoutTail(endpoint) : endpoint
}
