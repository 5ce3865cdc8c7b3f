import {assert} from "chai"
import {BUILT, program, start} from "../support/child.js"
import {AS_CLIENT, AS_SERVER} from "../support/sockets.js"

describe("a load that fails for want of file descriptors", () => {
  for (const [what, endpoint, asServer, asClient, spare] of [0, 1, 2].flatMap(spare => [
    ["libsodium", "tcp://127.0.0.1:*", AS_SERVER, AS_CLIENT, spare],
    ["ws", "ws://127.0.0.1:*/", {}, {}, spare],
  ]) as any)
    it(`is tried again: ${what}, with ${spare} to spare`, async () => {
      const body = `
        const fs = require("fs"), held = []
        const pull = new zmq.Pull(${JSON.stringify(asServer)}), push = new zmq.Push(${JSON.stringify(asClient)})
        try { for (;;) held.push(fs.openSync("/dev/null")) } catch {}
        for (const fd of held.splice(0, ${spare})) fs.closeSync(fd)
        await pull.bind("${endpoint}").catch(() => undefined)
        for (const fd of held) fs.closeSync(fd)
        await pull.bind("${endpoint}")
        push.connect(pull.lastEndpoint); await push.send("hello")
        console.log(String(await pull.receive()))`
      const command = ['ulimit -n 100 && exec "$0" -e "$1"', process.execPath, program(body, BUILT)]
      const env = {...process.env, PUREZMQ_BACKGROUND: "0"}
      const {stdout, stderr} = await start("sh", ["-c", ...command], {env}).done
      assert.equal(stdout, "hello\n", stderr)
    })
})
