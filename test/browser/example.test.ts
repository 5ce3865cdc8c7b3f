import {assert} from "chai"
import {start} from "../support/child.js"
import {afterTest} from "../support/cleanup.js"
import {emptyTab} from "./support/browser.js"

describe("the browser example", () => {
  it("plots libzmq's feed, and shows when the bridge has gone", async () => {
    const demo = start(process.execPath, ["examples/browser/start.mjs"])
    // Gently, so that it takes its publisher along.
    afterTest(() => demo.child.kill() && demo.done)
    const [origin] = /http:\S+/.exec(await demo.line())
    const tab = await emptyTab()
    await tab.goto(origin)
    const state = (text: string) =>
      tab.waitForFunction(text => document.querySelector("#state").textContent === text, {}, text)
    const texts = (selector: string) => tab.$$eval(selector, all => all.map(one => one.textContent))
    await state("live")
    assert.match((await texts("#detail"))[0], /CURVE · server key .{40}$/)
    await tab.waitForFunction(() =>
      [...document.querySelectorAll("canvas")].every(canvas => {
        const {data} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height)
        return data.some(Boolean)
      }),
    )
    for (const text of await texts("output")) assert.isAbove(+text, 0)

    demo.child.kill()
    await state("reconnecting")
    assert.equal((await demo.done).stderr, "")
  })
})
