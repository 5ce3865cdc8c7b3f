import {assert} from "chai"
import {cryptoLoading} from "../../../src/crypto/load.js"
import {CookieJar} from "../../../src/mechanisms/curve/cookies.js"
import {End, FakeClock, joinEnds, mechanisms} from "../../support/connections.js"
import {randomFillSync} from "node:crypto"
import {watchSecrets} from "../../support/secrets.js"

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
    const {cookie, issued} = jar.issue(client, secret)
    clock.advance(28_000)
    assert.notEqual(jar.issue(client, secret).issued.sealedWith, issued.sealedWith)
    assert.deepEqual(jar.redeem(cookie, issued, client), secret)
  })

  it("open only for their own connection and key", () => {
    const [a, b] = [jar.issue(client, secret), jar.issue(client, secret)]
    assert.throws(() => jar.redeem(a.cookie, b.issued, client), /not issued to this connection/)
    assert.throws(() => jar.redeem(a.cookie, a.issued, secret), /another key/)
  })

  it("have their key wiped within a minute on an idle server, which then has no timer", () => {
    const {issued} = jar.issue(client, secret)
    clock.advance(59_999)
    assert.throws(() => issued.sealedWith.key.sealSecret(Buffer.alloc(24), secret), /wiped/)
    assert.equal(clock.timers.size, 0)
  })

  it("expire even if the timer is late", () => {
    const {cookie, issued} = jar.issue(client, secret)
    clock.time += 60_000
    assert.throws(() => jar.redeem(cookie, issued, client), /expired/)
  })

  it("fail a handshake that takes too long", async () => {
    const [a, b] = (await mechanisms("CURVE", clock)).map(mechanism => new End(mechanism))
    const slowly = data => (clock.advance(60_000), data)
    assert.throws(() => joinEnds(a, b, Infinity, slowly), /cookie has expired/)
  })
})

describe("a cookie jar", () => {
  it("leaves no copy of the secret in a cookie that is shown with another key", async () => {
    const secrets = await watchSecrets()
    const jar = new CookieJar(new FakeClock())
    const {cookie, issued} = jar.issue(Buffer.alloc(32, 1), randomFillSync(Buffer.alloc(32)))
    assert.throws(() => jar.redeem(cookie, issued, Buffer.alloc(32, 2)), /another key/)
    assert.deepEqual(secrets.drawn(), [false, true], "only the cookie key is left")
  })

  it("makes one key for all the cookies of a period", async () => {
    const secrets = await watchSecrets()
    const jar = new CookieJar(new FakeClock())
    for (let i = 0; i < 3; i++) jar.issue(Buffer.alloc(32), Buffer.alloc(32))
    assert.lengthOf(secrets.drawn(), 1)
  })
})
