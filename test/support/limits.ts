import {nextEvent} from "./sockets.js"

export async function causeOfDrop(socket, offend) {
  const dropped = nextEvent(socket, "disconnect")
  await offend()
  return (await dropped).error.cause.message
}

export const emptyFrames = count => Array(count).fill("")
