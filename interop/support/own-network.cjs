/** For programs that change the network's settings. Loading it anywhere but in an empty namespace throws. */
const assert = require("node:assert/strict")
const {execFileSync} = require("node:child_process")
const {networkInterfaces} = require("node:os")

assert.deepEqual(networkInterfaces(), {}, "this must not run where there is a network")

exports.ip = line => execFileSync("ip", line.split(" "), {stdio: "pipe"})
