import {OPTIONS, type Options} from "../core/options/table.js"
import {warnOfIgnoredOption, warnOnce} from "../platform/warnings.js"

/** What `tls` may hold for the socket's connects alone. */
const CLIENT_TLS = ["ca", "servername", "checkServerIdentity", "rejectUnauthorized"]

/** Node can set the size of a kernel's buffer only for udp. */
export function warnOfBufferSizes(options: Options, endpoint: string): void {
  if (/^(udp|inproc):/.test(endpoint)) return
  for (const name of ["sendBufferSize", "receiveBufferSize"] as const) {
    if (options[name] <= 0) continue
    const message = `${name} works only over udp. Elsewhere the system sizes its buffers, which can hold megabytes.`
    warnOnce("PUREZMQ_OPTION_IGNORED", message, name)
  }
}

/** The program's own HTTP server does the listening and the TLS, so ours are not used for it. */
export function warnOfServerOptions(options: Partial<Options>): void {
  const tls = Object.entries(options.tls ?? {})
    .filter(([name, value]) => value !== undefined && !CLIENT_TLS.includes(name))
    .map(([name]) => `tls.${name}`)
  const listening = (["backlog", "ipv6"] as const).filter(
    name => name in options && options[name] !== OPTIONS[name].initial,
  )
  const ignored = [...tls, ...listening].join(", ")
  if (ignored === "") return
  warnOfIgnoredOption(
    `These have no effect on connections through your own HTTP server: ${ignored}. Set them on that server.`,
  )
}
