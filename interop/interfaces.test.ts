import {assert} from "chai"
import {join} from "node:path"
import {runInNamespace} from "../test/support/namespace.js"

describe("an interface that is down, or has no carrier", () => {
  it("is bound by its name if it has an address, as in libzmq", async function () {
    const program = join(__dirname, "support/no-carrier.cjs")
    const hosts = [
      "10.9.0.1",
      "[fd00::1]",
      "near;239.0.0.1",
      "near;[ff02::1234]",
      "ENODEV",
      "10.9.0.2",
      "10.8.0.1",
    ]
    assert.deepEqual(JSON.parse(await runInNamespace(this, [process.execPath, program])), {
      listedByNode: ["lo"],
      ours: [...hosts, "[fe80::2]"],
      // libzmq cannot bind a link-local address by the name of its interface.
      theirs: [...hosts, "EINVAL"],
    })
  })
})
