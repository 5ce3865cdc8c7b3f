import {assert} from "chai"
import * as node from "../../src/index.js"
import {SECURITY} from "../support/sockets.js"
import {openPage} from "./support/page.js"

const SIZES = [0, 1, 15, 16, 255, 256, 4096, 70_000, 300_000]

describe("a frame in a page", () => {
  for (const [mechanism, [asServer, asClient]] of Object.entries(SECURITY)) {
    it(`is a Buffer that owns its memory, under ${mechanism}`, async () => {
      const page = await openPage()
      const push = await page.server(node.Push, asServer)
      const seen = page.run(
        async ({zmq, connected}, [endpoint, options]) => {
          const pull = connected(zmq.Pull, endpoint, options)
          const frames = [...(await pull.receive()), ...(await pull.receive())]
          return frames.map(frame => {
            const isBuffer = frame instanceof Uint8Array && frame.constructor.isBuffer(frame)
            const moved = new Uint8Array(structuredClone(frame.buffer, {transfer: [frame.buffer]}))
            return [isBuffer, moved.length, moved.every(byte => byte === 7)]
          })
        },
        [push.lastEndpoint, asClient],
      )
      for (let i = 0; i < 2; i++) await push.send(SIZES.map(size => Buffer.alloc(size, 7)))
      assert.deepEqual(
        await seen,
        [...SIZES, ...SIZES].map(size => [true, size, true]),
      )
    })
  }

  /** Runs `use` on a pair of inproc sockets here and in a page, which have to agree. */
  async function assertAsInNode(use: (sender: any, receiver: any) => Promise<unknown>) {
    const source = `async zmq => {
      const context = new zmq.Context()
      const [sender, receiver] = [new zmq.Pair({context}), new zmq.Pair({context})]
      await receiver.bind("inproc://frames")
      sender.connect("inproc://frames")
      return (${use})(sender, receiver).finally(() => (sender.close(), receiver.close()))
    }`
    const page = await openPage()
    const inPage = await page.tab.evaluate(`import("/kit.js").then(kit => (${source})(kit.zmq))`)
    assert.deepEqual(inPage, await eval(source)(node))
  }

  it("is made from each kind of value as in Node", () =>
    assertAsInNode(async (sender, receiver) => {
      const bytes = Uint8Array.of(1, 2, 3, 4, 5, 6)
      const views = [bytes.subarray(2), new DataView(bytes.buffer, 1, 2), Uint16Array.of(258)]
      const texts = ["", "é€😀", "\ud800", "\ud800\ud800\udc00", "a\udc00", "\ufeffa", "\0"]
      await sender.send([bytes.buffer, ...views, ...texts, 1.5, null])
      return (await receiver.receive()).map(frame => [...frame])
    }))

  it("reads as text as in Node, even if it is not UTF-8", () =>
    assertAsInNode(async (sender, receiver) => {
      const odd = [
        [0xef, 0xbb, 0xbf, 97],
        [0xf0, 0x9f, 0x98],
        [0xe2, 0x82, 97],
        [0xfb, 0xef, 0xff, 0],
      ]
      await sender.send(["é€😀", ...odd.map(bytes => Uint8Array.from(bytes))])
      const encodings = [undefined, "UTF-8", "latin1", "ascii", "hex", "base64", "base64url"]
      return (await receiver.receive()).flatMap(frame => [
        `${frame}`,
        ...encodings.flatMap(name => [
          frame.toString(name),
          frame.toString(name, 1, 3),
          frame.toString(name, -1, 99),
          frame.toString(name, 0, -1),
        ]),
      ])
    }))

  it("has Node's methods, which take a plain Uint8Array", () =>
    assertAsInNode(async (sender, receiver) => {
      const bytes = Uint8Array.of(64, 9, 33, 251, 84, 68, 45, 24)
      await sender.send(bytes)
      const [frame] = await receiver.receive()
      const target = new Uint8Array(4)
      return [
        [frame.equals(bytes), frame.equals(target), frame.compare(bytes)],
        [frame.copy(target, 1, 2), ...target],
        [frame.indexOf(bytes.subarray(3)), frame.includes("TD")],
        [
          frame.readDoubleBE(),
          frame.readFloatLE(1),
          frame.readInt32LE(4),
          String(frame.readBigUInt64BE()),
        ],
        [frame.subarray(4).toString(), frame.slice(4).buffer === frame.buffer],
        JSON.stringify(frame),
      ]
    }))

  it("can be 16 MiB of text", () =>
    assertAsInNode(async (sender, receiver) => {
      const text = "é".repeat(8 * 1024 ** 2)
      await sender.send(text)
      const [frame] = await receiver.receive()
      return [frame.length, frame.buffer.byteLength, String(frame) === text]
    }))
})
