/** From names to IP addresses. */
import dns from "node:dns"
import {readFileSync} from "node:fs"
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
  const known = knownLocalAddress(host, ipv6)
  if (known !== undefined) return known
  assertIsNoIdleInterface(host)
  const address = preferred(await resolveAll(host).catch(() => []), ipv6)
  if (address !== undefined) return address
  const problem = `"${host}" is not an IP address, an interface that is up, or a known host name`
  throw errnoError("ENODEV", problem)
}

/** For a name with no known address. Node lists only the interfaces that are up, and Linux all. */
export function assertIsNoIdleInterface(name: string): void {
  let lines: string[] = []
  try {
    lines = readFileSync("/proc/net/dev", "latin1").split("\n")
  } catch {
    // Another system, where a more general error follows.
  }
  if (lines.some(line => line.trimStart().startsWith(`${name}:`)))
    throw errnoError("ENODEV", `the interface "${name}" is down, or has no address`)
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
