import {afterTest} from "./cleanup.js"
import {freshEndpoint} from "./sockets.js"

export const BUILT = require.resolve("../../dist/v5-compat.js")

export function opener(zmq) {
  return (type: string, options = {}) => {
    const socket = zmq.socket(type, {linger: 0, ...options})
    afterTest(() => socket.closed || socket.close())
    return socket
  }
}

export function joined(binder, dialer, transport = "inproc") {
  dialer.connect(binder.bindSync(freshEndpoint(transport)).last_endpoint)
  return [binder, dialer]
}

export function readAll(socket): string[] {
  const messages = []
  for (let frames; (frames = socket.read());) messages.push(String(frames))
  return messages
}
