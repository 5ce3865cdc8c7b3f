import {assert} from "chai"
import {cryptoLoading} from "../../src/crypto/load.js"
import {CookieJar} from "../../src/mechanisms/curve/cookies.js"
import {End, FakeClock, joinEnds, mechanisms} from "../support/connections.js"

describe("cookies", () => {
  const [client, secret] = [Buffer.alloc(32, 1), Buffer.alloc(32, 2)]
  let clock, jar
  beforeEach(async () => {
    await cryptoLoading()
    jar = new CookieJar((clock = new FakeClock()))
  })

  it("give the secret back, also across a rotation", () => {
    jar.issue(client, secret)
    clock.advance(28_000)
    const {cookie, receipt} = jar.issue(client, secret)
    clock.advance(28_000)
    assert.notEqual(jar.issue(client, secret).receipt.sealedWith, receipt.sealedWith)
    assert.deepEqual(jar.redeem(cookie, receipt, client), secret)
  })

  it("open only for their own connection and key", () => {
    const [a, b] = [jar.issue(client, secret), jar.issue(client, secret)]
    assert.throws(() => jar.redeem(a.cookie, b.receipt, client), /not issued to this connection/)
    assert.throws(() => jar.redeem(a.cookie, a.receipt, secret), /another key/)
  })

  it("have their key wiped within a minute on an idle server, which then has no timer", () => {
    const {receipt} = jar.issue(client, secret)
    clock.advance(59_999)
    assert.throws(() => receipt.sealedWith.key.seal(secret, Buffer.alloc(24)), /wiped/)
    assert.equal(clock.timers.size, 0)
  })

  it("expire even if the timer is late", () => {
    const {cookie, receipt} = jar.issue(client, secret)
    clock.time += 60_000
    assert.throws(() => jar.redeem(cookie, receipt, client), /expired/)
  })

  it("fail a handshake that takes too long", async () => {
    const [a, b] = (await mechanisms("CURVE", clock)).map(mechanism => new End(mechanism))
    const slowly = data => (clock.advance(60_000), data)
    assert.throws(() => joinEnds(a, b, Infinity, slowly), /cookie has expired/)
  })
})
