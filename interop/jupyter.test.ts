import {assert} from "chai"
import {createHmac, randomUUID} from "node:crypto"
import {connected} from "../test/support/sockets.js"
import {startKernel} from "./support/kernel.js"
import {describeWithPython, ours} from "./support/libraries.js"

const DELIMITER = "<IDS|MSG>"

describeWithPython("a Jupyter kernel", "ipykernel", "python3-ipykernel", python => {
  it("runs a cell, and publishes its output", async () => {
    const connection = startKernel(python)
    const at = channel => `ipc://${connection.ip}-${connection[`${channel}_port`]}`
    const [shell, iopub] = [
      connected(ours.Dealer, at("shell")),
      connected(ours.Subscriber, at("iopub")),
    ]
    iopub.subscribe()

    const sign = parts =>
      parts
        .reduce((hmac, part) => hmac.update(part), createHmac("sha256", connection.key))
        .digest("hex")
    async function receive(socket) {
      const frames = (await socket.receive()).map(String)
      const [signature, ...parts] = frames.slice(frames.indexOf(DELIMITER) + 1)
      assert.equal(signature, sign(parts))
      return {type: JSON.parse(parts[0]).msg_type, content: JSON.parse(parts[3])}
    }
    async function ask(type, content) {
      const header = {
        msg_id: randomUUID(),
        msg_type: type,
        session: "test",
        username: "test",
        version: "5.3",
      }
      const parts = [header, {}, {}, content].map(part => JSON.stringify(part))
      await shell.send([DELIMITER, sign(parts), ...parts])
      return receive(shell)
    }

    assert.equal(String(await connected(ours.Request, at("hb")).request("ping")), "ping")
    // Each request is announced on iopub, which shows when our subscription has arrived.
    while (!iopub.readable) await ask("kernel_info_request", {})
    const reply = await ask("execute_request", {code: "print(6 * 7)", silent: false})
    assert.deepEqual([reply.type, reply.content.status], ["execute_reply", "ok"])
    let output
    do output = await receive(iopub)
    while (output.type !== "stream")
    assert.deepEqual(output.content, {name: "stdout", text: "42\n"})
  })
})
