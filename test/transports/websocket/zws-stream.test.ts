import {assert} from "chai"
import {randomBytes} from "node:crypto"
import {Pull, Push} from "../../../src/index.js"
import {ZwsStream} from "../../../src/transports/websocket/zws-stream.js"
import {nextFailure} from "../../support/sockets.js"
import {boundAt, reasonOf, WsPeer, zws, zwsReady} from "../../support/websocket.js"
import {bytes} from "../../support/wire.js"

const PIECE = 16 * 1024

async function enter(socket, type, offer) {
  const peer = await WsPeer.upgrade(socket, {"Sec-WebSocket-Protocol": offer})
  assert.include(peer.response, "Sec-WebSocket-Protocol: ZWS2.0-NULL\r\n")
  peer.write(zwsReady(type))
  await peer.readMessage()
  return peer
}

/** A page's stream, with what it has passed on. */
async function pageStream(limit) {
  const stream = new ZwsStream({mechanism: "NULL", isUnauthenticated: false})
  const [chunks, errors] = [[], []]
  Object.assign(stream, {pieces: "takes", largestFrame: () => limit})
  stream.on("data", chunk => chunks.push(chunk)).on("error", error => errors.push(error.message))
  stream.open({setPaused() {}} as any, "ZWS2.0-NULL", false)
  stream.resume()
  await new Promise(setImmediate)
  return {stream, chunks, errors}
}

describe("a long frame in pieces", () => {
  for (const [offer, shapes] of [
    [
      "ZWS2.0-NULL, purezmq.pieces",
      [
        [4, PIECE],
        [1, PIECE],
        [4, PIECE],
        [0, 1],
      ],
    ],
    [
      "ZWS2.0-NULL",
      [
        [1, 2 * PIECE],
        [0, PIECE + 1],
      ],
    ],
  ] as const)
    it(`is sent only to a client that asks: ${offer}`, async () => {
      const push = await boundAt(Push)
      const peer = await enter(push, "PULL", offer)
      const frames = [randomBytes(2 * PIECE), randomBytes(PIECE + 1)]
      await push.send(frames)
      const messages = []
      while (messages.length < shapes.length) messages.push((await peer.readMessage()).body)
      assert.deepEqual(
        messages.map(body => [body[0], body.length - 1]),
        shapes,
      )
      assert.isTrue(bytes(...messages.map(body => body.subarray(1))).equals(bytes(...frames)))
    })

  it("is not taken by a server", async () => {
    const pull = await boundAt(Pull)
    const failure = nextFailure(pull)
    ;(await enter(pull, "PUSH", "ZWS2.0-NULL, purezmq.pieces")).write(zws(4, Buffer.alloc(PIECE)))
    assert.match(reasonOf(await failure), /not a ZWS frame/)
  })

  it("becomes one frame, with the flags of its last piece", async () => {
    const {stream, chunks} = await pageStream(Infinity)
    const body = randomBytes(PIECE)
    for (const message of [bytes([4], body), bytes([1], "end"), bytes([0], "next")])
      stream.onMessage(message)
    assert.deepEqual(chunks, [bytes([1], body, "end"), bytes([0], "next")])
  })

  it("is refused as soon as it passes the limit", async () => {
    const {stream, errors} = await pageStream(2 * PIECE)
    for (let count = 1; count <= 3; count++) {
      stream.onMessage(bytes([4], Buffer.alloc(PIECE)))
      assert.lengthOf(errors, Number(count === 3))
    }
    assert.match(errors[0], /a frame of more than 32768 bytes/)
  })

  it("has no short piece, which would cost more memory than it carries", async () => {
    const {stream, errors} = await pageStream(Infinity)
    stream.onMessage(bytes([4], "a"))
    assert.match(errors[0], /not a ZWS frame/)
  })
})
