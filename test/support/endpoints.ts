import {assert} from "chai"
import {Pull, Push} from "../../src/index.js"
import {connected, open} from "./sockets.js"
export const itOnLinux = process.platform === "linux" ? it : it.skip

export async function boundAt(endpoint, options = {}) {
  const pull = open(Pull, options)
  await pull.bind(endpoint)
  return pull
}

/** Returns the Peer that the receiver sees. */
export async function deliver(pull, endpoint = pull.lastEndpoint, options = {}) {
  await connected(Push, endpoint, options).send("hello")
  const {frames, peer} = await pull.receiveFrom()
  assert.equal(String(frames), "hello")
  return peer
}
