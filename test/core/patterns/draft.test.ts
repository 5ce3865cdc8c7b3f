import {assert} from "chai"
import {Client, Datagram, Dish, Gather, Radio, Server} from "../../../src/draft.js"
import {MockPeer, sendAndSettle} from "../../support/mock-peer.js"
import {assertCode, bound, connected, receiveText} from "../../support/sockets.js"
import {boundUdp, plainUdp} from "../../support/udp.js"
import {command, message} from "../../support/wire.js"

describe("a draft socket", () => {
  for (const [Type, partner] of [
    [Client, "SERVER"],
    [Server, "CLIENT"],
    [Gather, "SCATTER"],
  ] as any) {
    it(`drops a message of several frames: ${Type.name}`, async () => {
      const socket = await bound(Type)
      ;(await MockPeer.join(socket, partner)).write(message("a", "b"), message("single"))
      assert.deepEqual([(await receiveText(socket))[0], socket.stats.dropped], ["single", 1])
    })
  }

  it("drops what is not a group and a body, and ends a group at a NUL: Dish", async () => {
    const dish = await bound(Dish)
    dish.join("g")
    const radio = await MockPeer.join(dish, "RADIO")
    radio.write(message("g"), message("g", "a", "b"), message("g\0more", "body"), message("g", "z"))
    assert.deepEqual([(await receiveText(dish))[0], dish.stats.dropped], ["body", 2])
  })

  it("gets no more of a group that it has left, and may join it again: Dish", async () => {
    const radio = await bound(Radio, {}, "inproc")
    const dish = connected(Dish, radio)
    dish.join("g")
    await radio.send("on its way", {group: "g"})
    dish.leave("g")
    assert.isFalse(dish.readable)
    assert.doesNotThrow(() => dish.join("g"))
  })

  it("ends the group of a JOIN at a NUL: Radio", async () => {
    const radio = await bound(Radio)
    const dish = await MockPeer.join(radio, "DISH")
    await sendAndSettle(dish, command("JOIN", "g\0more"), command("JOIN", "last"))
    for (const group of ["g", "last"]) await radio.send("body", {group})
    assert.equal(String((await dish.readFrame()).body), "g")
  })

  it("sends only an address and one frame: Datagram", async () => {
    const [datagram, {address}] = [await boundUdp(Datagram), await plainUdp()]
    for (const frames of [[address], [address, "a", "b"]])
      await assertCode(() => datagram.send(frames), "EINVAL")
  })
})
