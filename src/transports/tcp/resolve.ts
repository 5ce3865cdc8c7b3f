/** From names to IP addresses. */
import dns from "node:dns"
import {isIP} from "node:net"
import {errnoError} from "../../util/errors.js"
import {
  assertIsNotInterface,
  idleInterfaceAddresses,
  runningInterfaceAddresses,
} from "./interfaces.js"
import {isIPv6} from "./address.js"

/** The IP address that a local name stands for, if that is known without asking a resolver. */
export function knownLocalAddress(host: string, ipv6: boolean): string | undefined {
  return runningLocalAddress(host, ipv6) ?? preferred(idleInterfaceAddresses(host), ipv6)
}

/** Also asks the resolver. It leaves out idle interfaces, since a dial from a source calls it at every retry. */
export async function resolveLocalAddress(host: string, ipv6: boolean): Promise<string> {
  const running = runningLocalAddress(host, ipv6)
  if (running !== undefined) return running
  assertIsNotInterface(host)
  const address = preferred(await resolveAll(host).catch(() => []), ipv6)
  if (address !== undefined) return address
  const problem = `"${host}" is not an IP address, an interface that is up, or a known host name`
  throw errnoError("ENODEV", problem)
}

function runningLocalAddress(host: string, ipv6: boolean): string | undefined {
  if (host === "*") return ipv6 ? "::" : "0.0.0.0"
  return isIP(host) ? host : preferred(runningInterfaceAddresses(host), ipv6)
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
