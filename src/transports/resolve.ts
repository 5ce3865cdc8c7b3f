/** From names to IP addresses. */
import dns from "node:dns"
import {isIP} from "node:net"
import {networkInterfaces} from "node:os"
import {errnoError} from "../util/errors.js"
import {isIPv6} from "./tcp-address.js"

/** The IP address that a local name stands for, if that is known without asking a resolver. */
export function knownLocalAddress(host: string, ipv6: boolean): string | undefined {
  if (host === "*") return ipv6 ? "::" : "0.0.0.0"
  if (isIP(host)) return host
  const interfaces = networkInterfaces()
  const addresses = (Object.hasOwn(interfaces, host) ? interfaces[host] : undefined) ?? []
  return preferred(
    addresses.map(({address, scopeid}) => (scopeid ? `${address}%${host}` : address)),
    ipv6,
  )
}

export async function resolveLocalAddress(host: string, ipv6: boolean): Promise<string> {
  const address =
    knownLocalAddress(host, ipv6) ?? preferred(await resolveAll(host).catch(() => []), ipv6)
  if (address !== undefined) return address
  throw errnoError("ENODEV", `"${host}" is not an IP address, an interface or a known host name`)
}

/** For a transport that cannot tell which of a name's addresses answers. */
export async function resolveTarget(host: string, ipv6: boolean): Promise<string> {
  const address = preferred(await resolveAll(host), ipv6)
  if (address !== undefined) return address
  throw errnoError("EHOSTUNREACH", `"${host}" has no address`)
}

export function resolveAll(host: string): Promise<string[]> {
  if (isIP(host)) return Promise.resolve([host])
  return new Promise((resolve, reject) => {
    dns.lookup(host, {all: true}, (error, results) => {
      if (error) reject(error)
      else resolve(results.map(result => result.address))
    })
  })
}

function preferred(addresses: string[], ipv6: boolean): string | undefined {
  return addresses.find(address => isIPv6(address) === ipv6) ?? addresses.at(0)
}
