import {assert} from "chai"
import {randomFillSync} from "node:crypto"
import {CookieJar} from "../../../src/mechanisms/curve/cookies.js"
import {FakeClock} from "../../support/connections.js"
import {watchSecrets} from "../../support/secrets.js"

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
