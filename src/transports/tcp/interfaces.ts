/** The addresses of network interfaces. Node lists only those that are running: up, and with a carrier. */
import {type NetworkInterfaceInfo, networkInterfaces} from "node:os"
import {IS_WINDOWS} from "../../platform/node/host.js"
import {errnoError} from "../../util/errors.js"

export function interfaceAddresses(name: string): string[] {
  const addresses = listInterfaces()?.get(name) ?? []
  return addresses.map(({address, scopeid}) => (scopeid ? `${address}%${name}` : address))
}

/**
 * Gives an IPv6 address's zone as an interface's name. Node takes no number, and for a zone that it does
 * not know it would use whichever link the kernel picks.
 */
export function withNamedZone(ip: string): string {
  const [address, zone] = ip.split("%") as [string, string?]
  // There a zone is a number.
  if (zone === undefined || IS_WINDOWS) return ip
  const interfaces = listInterfaces()
  if (interfaces?.has(zone) ?? !/^\d+$/.test(zone)) return ip
  for (const [name, addresses] of interfaces ?? [])
    if (addresses.some(({scopeid}) => scopeid && String(scopeid) === zone))
      return `${address}%${name}`
  throw errnoError("ENODEV", `the zone "${zone}" is not an interface that is up`)
}

/** Undefined in a sandbox that forbids it, where addresses and host names still work. */
function listInterfaces(): Map<string, NetworkInterfaceInfo[]> | undefined {
  try {
    return new Map(Object.entries(networkInterfaces() as Record<string, NetworkInterfaceInfo[]>))
  } catch {
    return undefined
  }
}
