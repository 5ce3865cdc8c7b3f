/** From names to IP addresses. */
import {isIP} from "node:net"
import {inMicrotask} from "../../platform/node/clock.js"
import {asError, errnoError, isError} from "../../util/errors.js"
import {isIPv6} from "./address.js"
import {interfaceAddresses, withNamedZone} from "./interfaces.js"
import {lookUp} from "./lookup.js"

/** The IP address that a local name stands for, if that is known without asking a resolver. */
export function knownLocalAddress(host: string, ipv6: boolean): string | undefined {
  if (host === "*") return ipv6 ? "::" : "0.0.0.0"
  return isIP(host) ? withNamedZone(host) : preferred(interfaceAddresses(host), ipv6)
}

/** Also asks the resolver. */
export async function resolveLocalAddress(host: string, ipv6: boolean): Promise<string> {
  const address =
    knownLocalAddress(host, ipv6) ?? preferred(await resolveAll(host).catch(() => []), ipv6)
  if (address !== undefined) return address
  const problem = `"${host}" is not an IP address, a known host name, or an interface that is up`
  throw errnoError("ENODEV", `${problem}: for one that is down, give its address`)
}

/** For a transport that cannot tell which of a name's addresses answers. */
export async function resolveTarget(host: string, ipv6: boolean): Promise<string> {
  const address = preferred(await resolveAll(host), ipv6)
  if (address !== undefined) return address
  throw errnoError("EHOSTUNREACH", `"${host}" has no address`)
}

/** Calls back later, unless the function that it returns is called first. A `family` of 0 is both. */
export function resolve(
  host: string,
  family: number,
  done: (result: string[] | Error) => void,
): () => void {
  if (!isIP(host)) return lookUp(host, family, done)
  let isWanted = true
  inMicrotask(() => {
    if (isWanted) done(literal(host))
  })
  return () => (isWanted = false)
}

function literal(ip: string): string[] | Error {
  try {
    return [withNamedZone(ip)]
  } catch (error) {
    return asError(error)
  }
}

function resolveAll(host: string): Promise<string[]> {
  return new Promise((fulfil, reject) => {
    resolve(host, 0, result => {
      if (isError(result)) reject(result)
      else fulfil(result)
    })
  })
}

function preferred(addresses: string[], ipv6: boolean): string | undefined {
  return addresses.find(address => isIPv6(address) === ipv6) ?? addresses.at(0)
}
