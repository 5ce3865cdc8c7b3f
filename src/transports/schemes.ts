import {errnoError} from "../util/errors.js"
import type {DatagramTransport} from "./datagram.js"
import {ipc} from "./ipc.js"
import {withoutTail} from "./tcp-address.js"
import {tcp} from "./tcp.js"
import type {Transport} from "./transport.js"
import {udp} from "./udp.js"

/** Splits `transport://address`. */
export function parseEndpoint(
  endpoint: string,
  inproc: Transport | undefined,
): {transport: Transport | DatagramTransport; address: string} {
  const [, scheme = "", address = ""] = /^(.+?):\/\/(.+)$/s.exec(endpoint) ?? []
  if (scheme === "") {
    throw errnoError("EINVAL", "an endpoint is transport://address, such as tcp://127.0.0.1:5555")
  }
  if (scheme === "tcp") return {transport: tcp, address}
  if (scheme === "udp") return {transport: udp, address}
  if (scheme === "ipc") return {transport: ipc, address}
  if (scheme === "inproc" && inproc) return {transport: inproc, address}
  const known = "tcp, udp, ipc and inproc"
  throw errnoError("EPROTONOSUPPORT", `there is no ${scheme} transport, only ${known}`)
}

/** The same for every spelling of one endpoint. An ipc or inproc name is taken as it is. */
export function canonical(endpoint: string): string {
  return /^(tcp|udp):\/\//.test(endpoint) ? withoutTail(endpoint) : endpoint
}
