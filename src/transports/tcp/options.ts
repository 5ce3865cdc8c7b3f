import type {Socket} from "node:net"
import type {TransportSettings} from "../transport.js"

/** With these, a peer that has vanished is noticed within three minutes. Times are in seconds. */
const DEFAULT_KEEPALIVE = {idle: 60, interval: 10, count: 10}
/** Linux refuses more, and would keep its earlier value. */
const MAX_SECONDS = 32_767
const MAX_COUNT = 127

/** As recent versions of Node have it. Older ones ignore the last two parameters. */
interface RecentSocket {
  setKeepAlive(enable: boolean, idle: number, interval?: number, count?: number): unknown
  setTypeOfService?(typeOfService: number): unknown
}

export function applyTcpOptions(socket: Socket & RecentSocket, settings: TransportSettings): void {
  const {
    tcpKeepaliveIdle: idle,
    tcpKeepaliveInterval: interval,
    tcpKeepaliveCount: count,
  } = settings
  socket.setNoDelay(true)
  if (settings.tcpKeepalive !== 0) {
    socket.setKeepAlive(
      true,
      1000 * (idle > 0 ? Math.min(idle, MAX_SECONDS) : DEFAULT_KEEPALIVE.idle),
      1000 * (interval > 0 ? Math.min(interval, MAX_SECONDS) : DEFAULT_KEEPALIVE.interval),
      count > 0 ? Math.min(count, MAX_COUNT) : DEFAULT_KEEPALIVE.count,
    )
  }
  try {
    // The field has eight bits, and the kernel too would drop the others.
    if (settings.typeOfService > 0) socket.setTypeOfService?.(settings.typeOfService & 0xff)
  } catch {
    // The peer has already reset the connection, which its first read reports.
  }
}
