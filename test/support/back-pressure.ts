import {assert} from "chai"
import {sendUntilHeldBack} from "./patience.js"
import {numbers, receiveText} from "./sockets.js"

export const numbered = (number, size) => Buffer.alloc(size, " ").fill(number, 0, number.length)

/** Sends numbered messages until the peer's back-pressure stops it, and returns how many. */
export function fill(socket, size) {
  return sendUntilHeldBack(socket, count => numbered(String(count), size))
}

export async function receiveNumbered(socket, count) {
  for (const number of numbers(count))
    assert.equal((await receiveText(socket)).pop().trim(), number)
}
