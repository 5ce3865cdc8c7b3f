/** The programs and the table of docs/existing-services.md, against pyzmq. */
import {assert} from "chai"
import {readFileSync} from "node:fs"
import {join} from "node:path"
import {ROOT, start} from "../test/support/child.js"
import {blocksOf} from "../test/support/docs.js"
import {connected} from "../test/support/sockets.js"
import {describeWithPython, ours} from "./support/libraries.js"

const PAGE = join(ROOT, "docs/existing-services.md")
const ENDPOINT = "tcp://127.0.0.1:5555"

const rows = readFileSync(PAGE, "utf8")
  .split("\n")
  .filter(line => line.startsWith("|"))
  .slice(2)
  .map(line => line.split("|").map(cell => cell.replaceAll("`", "").trim()))
  .map(([, socket, reads, answers, gets, envelope]) => ({socket, reads, answers, gets, envelope}))

/** It prints its endpoint, and then the frames of each request in hex. */
const serviceOf = ({socket, reads, answers}: (typeof rows)[number]) => `
import threading, zmq

class Recording(zmq.Socket):
    frames = []
    def recv(self, *given, **named):
        self.frames.append(super().recv(*given, **named))
        return self.frames[-1]

context = zmq.Context()
front = s = Recording(context, zmq.${socket.split(" ")[0]})
if "zmq.proxy" in "${socket}":
    front, back = context.socket(zmq.ROUTER), context.socket(zmq.DEALER)
    back.bind("inproc://workers")
    s.connect("inproc://workers")
front.bind("tcp://127.0.0.1:*")
print(front.last_endpoint.decode(), flush=True)
if front is not s:
    threading.Thread(target=zmq.proxy, args=(front, back)).start()
while True:
    ${reads}
    print(",".join(frame.hex() for frame in s.frames), flush=True)
    s.frames.clear()
    reply = body.upper()
    ${answers}`

/** The page's name for a frame. */
function nameOf(hex: string): string {
  const text = Buffer.from(hex, "hex").toString("latin1")
  if (text === "") return "empty"
  if (text.startsWith("\xffzmqcall")) return "call"
  return text.startsWith("\0") ? "who" : text.replace(/^body \d$/, "body")
}

describeWithPython("the page on existing services", "zmq", "python3-zmq", python => {
  it("has a row for each envelope", () => {
    const envelopes = new Set(rows.map(row => JSON.parse(row.envelope)))
    assert.sameMembers([...envelopes], ["call", "delimiter", "none"])
  })

  for (const row of rows) {
    it(`calls a ${row.socket} that reads with ${row.reads}`, async () => {
      const service = start(python, ["-c", serviceOf(row)])
      const dealer = connected(ours.Dealer, await service.line())
      const options = {envelope: JSON.parse(row.envelope)}
      const replies = await Promise.all([1, 2, 3].map(n => dealer.request(`body ${n}`, options)))
      assert.deepEqual(replies.map(String), ["BODY 1", "BODY 2", "BODY 3"])
      assert.equal((await service.line()).split(",").map(nameOf).join(", "), row.gets)
    })
  }

  it("opens with a service and a client that work together", async () => {
    const [server, client] = blocksOf(PAGE).map(({code}) => code)
    const announce = `tcp://127.0.0.1:*"); print(s.last_endpoint.decode(), flush=True)`
    const service = start(python, ["-c", server.replace(`${ENDPOINT}")`, announce)])
    const code = client.replace(ENDPOINT, await service.line())
    const {done} = start(process.execPath, ["--input-type=module", "-e", code])
    assert.include(await done, {code: 0, stdout: "HELLO\n", stderr: ""})
  })
})
