import {Stream} from "../../../src/index.js"
import {MockPeer} from "../../support/mock-peer.js"
import {assertCode, bound} from "../../support/sockets.js"

describe("a Stream", () => {
  it("refuses to send anything but a routing id and one frame", async () => {
    const stream = await bound(Stream)
    await MockPeer.dial(stream)
    const [id] = await stream.receive()
    for (const message of [[id], [id, "a", "b"]])
      await assertCode(() => stream.send(message), "EINVAL")
  })
})
