/** Each `lib/` path of the package that the argument names gives what the entry point does. */
const assert = require("node:assert/strict")

const name = process.argv[1]
const PATHS = {
  "": ["lib", "lib/index", "lib/index.js", "lib/native", "lib/native.js"],
  "/draft": ["lib/draft", "lib/draft.js"],
  "/v5-compat": ["lib/compat", "lib/compat.js"],
}

void (async () => {
  for (const [entry, paths] of Object.entries(PATHS)) {
    const expected = require(name + entry)
    const key = "Socket" in expected ? "Socket" : "Dish"
    for (const path of paths) {
      assert.equal(require(`${name}/${path}`)[key], expected[key], path)
      assert.equal((await import(`${name}/${path}`))[key], expected[key], path)
    }
  }
  const {context, SocketType} = require(`${name}/lib/native`)
  assert.equal(context, require(name).context)
  const classes = {...require(name), ...require(`${name}/draft`)}
  for (let type = SocketType.Pair; type < SocketType.Datagram; type++)
    assert.equal(new classes[SocketType[type]]().type, type)
  console.log("ok")
})()
