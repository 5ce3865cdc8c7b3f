import {isIP} from "node:net"
import {errnoError} from "../../util/errors.js"
import {knownLocalAddress} from "../tcp/resolve.js"
import {
  isIPv6,
  parseBindAddress,
  parseConnectAddress,
  refuseUrlParts,
  type TcpAddress,
  stripAfterPort,
} from "../tcp/address.js"

export interface UdpAddress extends TcpAddress {
  /** The interface of a multicast group, as the kernel wants it named. By default, it chooses. */
  readonly via?: string
}

/** `host:port`, or `interface;group:port`. */
export function parseUdpAddress(address: string, binds: boolean): UdpAddress {
  const text = stripAfterPort(address)
  refuseUrlParts(text, "udp")
  const split = text.lastIndexOf(";")
  const rest = text.slice(split + 1)
  const {host, port} = binds
    ? parseBindAddress(rest, "udp")
    : parseConnectAddress(rest, "udp").target
  if (!binds && port === 0) throw errnoError("EINVAL", "nothing can be sent to port 0")
  if (split < 0) return {host, port}
  if (!isMulticast(host)) {
    throw errnoError("EINVAL", "only a multicast address takes an interface before it")
  }
  return {host, port, via: multicastInterface(text.slice(0, split), isIPv6(host))}
}

/** Parses a Datagram's first frame. It may be untrusted, so host names are never resolved. */
export function parseRecipient(text: string): TcpAddress | undefined {
  const [, bracketed, bare, digits] = RECIPIENT.exec(text) ?? ([] as Array<string | undefined>)
  const [host, port] = [bracketed ?? bare ?? "", Number(digits)]
  return isIP(host) && port > 0 && port <= 0xffff ? {host, port} : undefined
}

const RECIPIENT = /^(?:\[(.+)\]|(.+)):(\d{1,5})$/

/** 224.0.0.0/4 and ff00::/8. */
export function isMulticast(host: string): boolean {
  return /^(2(2[4-9]|3\d)\.|ff[\da-f]{2}:)/i.test(host) && isIP(host) !== 0
}

/** IPv4 knows an interface by one of its addresses, and IPv6 by its name. */
function multicastInterface(name: string, ipv6: boolean): string | undefined {
  if (name === "*") return undefined
  const address = knownLocalAddress(name.replace(/^\[(.*)\]$/, "$1"), ipv6)
  if (address === undefined) throw errnoError("ENODEV", `"${name}" is not an interface that is up`)
  if (isMulticast(address) || isIPv6(address) !== ipv6) {
    throw errnoError("EINVAL", `"${name}" is not a local IPv${ipv6 ? 6 : 4} address or interface`)
  }
  if (!ipv6) return address
  if (name.includes(":")) throw errnoError("ENODEV", "an IPv6 group takes an interface by its name")
  return `::%${name}`
}
