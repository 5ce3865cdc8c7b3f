import {BlockList, isIP} from "node:net"
import {invalid} from "../../util/errors.js"
import {isIPv6} from "./address.js"
import type {Subnet} from "../transport.js"

/** An IP address, or a network in CIDR notation. */
export function parseSubnet(text: string): Subnet {
  const [, address = "", prefix = ""] = /^\[?([^\]/]+)\]?(?:\/(\d{1,3}))?$/.exec(text) ?? []
  const bits = isIPv6(address) ? 128 : 32
  if (!isIP(address) || Number(prefix) > bits) {
    throw invalid(`tcpAcceptFilter must be an IP address or a CIDR network, not "${text}"`)
  }
  return {address, prefix: prefix === "" ? bits : Number(prefix)}
}

export function acceptFilter(subnets: readonly Subnet[]): (host: string) => boolean {
  if (subnets.length === 0) return () => true
  const family = (ip: string): "ipv4" | "ipv6" => (isIPv6(ip) ? "ipv6" : "ipv4")
  const allowed = new BlockList()
  for (const {address, prefix} of subnets) allowed.addSubnet(address, prefix, family(address))
  return host => host !== "" && allowed.check(host, family(host))
}

export function acceptFilterDenial(address: string): string {
  return `tcpAcceptFilter turned away ${address}`
}
