import type {Socket} from "node:net"
import type {TransportSettings} from "./transport.js"

/** Node has no way to ask for the system's default, which is this everywhere. */
const DEFAULT_KEEPALIVE_IDLE_SECONDS = 7200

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
  if (settings.tcpKeepalive === 1) {
    socket.setKeepAlive(
      true,
      1000 * (idle > 0 ? idle : DEFAULT_KEEPALIVE_IDLE_SECONDS),
      interval > 0 ? 1000 * interval : undefined,
      count > 0 ? count : undefined,
    )
  }
  try {
    // The field has eight bits, and the kernel too would drop the others.
    if (settings.typeOfService > 0) socket.setTypeOfService?.(settings.typeOfService & 0xff)
  } catch {
    // The peer has already reset the connection, which its first read reports.
  }
}
