/** The addresses of network interfaces. Node lists only those that are running: up, and with a carrier. */
import {readFileSync} from "node:fs"
import {networkInterfaces} from "node:os"
import {errnoError} from "../../util/errors.js"

/** The program's own PATH is not used, since npm puts the commands of every dependency on it. */
const SYSTEM_PATH = "/usr/sbin:/usr/bin:/sbin:/bin"
const IP_TIMEOUT_MS = 5000

/** What we read of `ip -json address`. */
type IpReport = Array<{
  addr_info: Array<{family: string; local: string; scope: string; label?: string}>
}>

export function runningInterfaceAddresses(name: string): string[] {
  const interfaces = networkInterfaces()
  const addresses = (Object.hasOwn(interfaces, name) ? interfaces[name] : undefined) ?? []
  return addresses.map(({address, scopeid}) => (scopeid ? `${address}%${name}` : address))
}

/**
 * libzmq also binds an interface that is not running, such as an empty bridge, or a port just after
 * boot. Node has no call that gives its addresses, so on Linux we ask iproute2.
 */
export function idleInterfaceAddresses(name: string): string[] {
  if (!isLinuxInterface(name)) return []
  try {
    const {execFileSync} = process.getBuiltinModule("node:child_process")
    const report = execFileSync("ip", ["-json", "address", "show", "dev", deviceOf(name)], {
      env: {PATH: SYSTEM_PATH},
      stdio: ["ignore", "pipe", "ignore"],
      encoding: "utf8",
      timeout: IP_TIMEOUT_MS,
    })
    return (JSON.parse(report) as IpReport)[0].addr_info
      .filter(({label = deviceOf(name)}) => label === name)
      .map(({family, local, scope}) =>
        family === "inet6" && scope === "link" ? `${local}%${name}` : local,
      )
  } catch {
    // There is no `ip`, or we may not run it. The caller then reports the interface as down.
    return []
  }
}

/** For a name with no known address, so that an interface is not taken for a host's name. */
export function assertIsNotInterface(name: string): void {
  if (isLinuxInterface(name))
    throw errnoError("ENODEV", `the interface "${name}" is down, or has no address`)
}

/** An alias such as `eth0:1` names some of the addresses of the device `eth0`. */
function deviceOf(name: string): string {
  return name.split(":")[0]
}

function isLinuxInterface(name: string): boolean {
  try {
    const lines = readFileSync("/proc/net/dev", "latin1").split("\n")
    return lines.some(line => line.trimStart().startsWith(`${deviceOf(name)}:`))
  } catch {
    // Another system, where a more general error follows.
    return false
  }
}
