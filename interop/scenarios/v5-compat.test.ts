import {assert} from "chai"
import {once} from "node:events"
import * as theirs from "zeromq/v5-compat"
import * as ours from "../../src/v5-compat.js"
import {startProgram} from "../../test/support/child.js"
import {afterTest} from "../../test/support/cleanup.js"
import {
  CLIENT,
  failureOf,
  freshEndpoint,
  IN_BACKGROUND,
  numbers,
  SERVER,
  until,
} from "../../test/support/sockets.js"
import "../support/libraries.js"

function opener(zmq) {
  return (type, options = {}) => {
    const socket = zmq.socket(type, {linger: 0, ...options})
    afterTest(() => socket.close())
    return socket
  }
}

function collect(socket, count): Promise<string[]> {
  const messages = []
  return new Promise(resolve => {
    socket.on(
      "message",
      (...frames) => messages.push(frames.join("|")) === count && resolve(messages),
    )
  })
}

function joined(binder, dialer) {
  binder.bindSync(freshEndpoint())
  dialer.connect(binder.getsockopt("last_endpoint"))
  return [binder, dialer]
}

for (const [name, zmq] of Object.entries<any>({"zeromq.js": theirs, purezmq: ours})) {
  describe(`the version 5 API of ${name}`, () => {
    const open = opener(zmq)

    it("queues requests, and emits frames as arguments", async () => {
      const [rep, req] = joined(open("rep"), open("req"))
      rep.on("message", (...frames) => rep.send([...frames, "!"]))
      req.send("a").send("b", zmq.ZMQ_SNDMORE).send(["c", 1])
      assert.deepEqual(await collect(req, 2), ["a|!", "b|c|1|!"])
    })

    it("calls back after a send, with its error if it has one", async () => {
      const [, push] = joined(open("pull"), open("push"))
      assert.isUndefined(await new Promise(resolve => push.send("a", null, resolve)))
      const router = open("router")
        .setsockopt(zmq.ZMQ_ROUTER_MANDATORY, 1)
        .setsockopt(zmq.ZMQ_SNDTIMEO, 0)
      assert.equal(
        (await new Promise<any>(resolve => router.send(["nobody", "a"], 0, resolve))).code,
        "EHOSTUNREACH",
      )
      assert.equal((await once(router.send(["nobody", "a"]), "error"))[0].code, "EHOSTUNREACH")
    })

    it("binds and unbinds with callbacks and events", async () => {
      const [pull, endpoint] = [open("pull"), freshEndpoint("ipc")]
      assert.deepEqual(await once(pull.bind(endpoint), "bind"), [endpoint])
      assert.isUndefined(await new Promise(resolve => pull.unbind(endpoint, resolve)))
      assert.equal(
        (await new Promise<any>(resolve => pull.unbind(endpoint, resolve))).code,
        "ENOENT",
      )
      assert.equal((await once(pull.bind("nonsense"), "error"))[0].code, "EINVAL")
      assert.throws(() => pull.bindSync("nonsense"), "Invalid argument")
    })

    it("holds messages while paused", async () => {
      const [pull, push] = joined(open("pull"), open("push"))
      const all = collect(pull, 3)
      pull.pause()
      for (const number of numbers(2)) push.send(number)
      await new Promise(resolve => push.send("2", 0, resolve))
      pull.resume()
      assert.deepEqual(await all, numbers(3))
    })

    it("subscribes, under CURVE", async () => {
      const [xpub, sub] = joined(
        open("xpub", {curve_server: 1, curve_secretkey: SERVER.secretKey}),
        open("sub", {
          curve_serverkey: SERVER.publicKey,
          curve_publickey: CLIENT.publicKey,
          curve_secretkey: CLIENT.secretKey,
        }),
      )
      sub.subscribe("a")
      await once(xpub, "message")
      xpub.send("b1").send("a1")
      assert.deepEqual([await collect(sub, 1), sub.mechanism], [["a1"], 2])
      assert.throws(() => xpub.subscribe("a"), "Subscriber socket required")
      assert.hasAllKeys(zmq.curveKeypair(), ["public", "secret"])
    })

    it("monitors", async () => {
      const [pull, push] = [open("pull").monitor(), open("push").monitor()]
      const events = [once(pull, "listen"), once(pull, "accept"), once(push, "connect")]
      joined(pull, push)
      for (const [, ...rest] of await Promise.all(events))
        assert.deepEqual(rest, [pull.last_endpoint, undefined])
    })

    it("proxies, with a capture", async () => {
      const [front, req] = joined(open("router"), open("req"))
      const [back, rep] = joined(open("dealer"), open("rep"))
      const [tap, capture] = joined(open("pull"), open("push"))
      zmq.proxy(front, back, capture)
      rep.on("message", question => rep.send(`${question}!`))
      req.send("hello")
      assert.deepEqual(await Promise.all([collect(req, 1), collect(tap, 1)]), [
        ["hello!"],
        ["hello!"],
      ])
      assert.throws(() => zmq.proxy(back, front), /order is not supported/)
      assert.throws(() => zmq.socket("radio"), "Invalid socket type: radio")
    })
  })
}

describe("the version 5 API, beside zeromq.js's", () => {
  const open = opener(ours)

  it("has the same exports and constants", () => {
    for (const [name, value] of Object.entries(theirs)) {
      if (name === "default") continue
      if (typeof value === "function") assert.isFunction(ours[name], name)
      else assert.deepEqual(ours[name], value, name)
    }
  })

  it("reads the same from every option", () => {
    const [a, b] = [open("dealer"), opener(theirs)("dealer")]
    const read = (socket, option) => {
      try {
        return socket.getsockopt(option)
      } catch (error) {
        return error.message
      }
    }
    // zeromq.js fails to read the filter and the two public keys.
    const unreadable = [38, 48, 50]
    // Here it departs from version 5, which v5-oracle.test.ts holds us to.
    const unlikeV5 = [5, 13, 31, 32, 45, 46, 55, 66]
    for (const option of numbers(100)
      .map(Number)
      .filter(number => ![...unreadable, ...unlikeV5].includes(number))) {
      assert.deepEqual(read(a, option), read(b, option), `option ${option}`)
    }
  })

  it("reports a failed bindSync as an error event, or throws in the background", async () => {
    const {last_endpoint: endpoint} = open("pull").bindSync(freshEndpoint())
    const bind = () => open("pull").bindSync(endpoint)
    const error = IN_BACKGROUND ? await failureOf(bind) : (await once(bind(), "error"))[0]
    assert.include(error, {code: "EADDRINUSE", address: endpoint})
  })

  it("carries on after a bind that has not finished", async () => {
    const [pull, first, second] = [open("pull"), freshEndpoint("ipc"), freshEndpoint("ipc")]
    pull.bind(first).bind(freshEndpoint()).bindSync(second)
    open("push").connect(first).send("a")
    open("push").connect(second).send("b")
    assert.sameMembers(await collect(pull, 2), ["a", "b"])
  })

  it("unbinds synchronously", () => {
    const pull = open("pull").bindSync(freshEndpoint("inproc"))
    const endpoint = pull.last_endpoint
    assert.throws(() => open("pull").bindSync(endpoint), "Address already in use")
    pull.unbindSync(endpoint)
    assert.equal(open("pull").bindSync(endpoint).last_endpoint, endpoint)
  })

  it("reads while paused", async () => {
    const [pull, push] = joined(open("pull"), open("push"))
    pull.on("message", () => assert.fail("it is paused")).pause()
    assert.isNull(pull.read())
    push.send(["a", "b"])
    let frames
    await until(() => (frames = pull.read()))
    assert.equal(String(frames), "a,b")
  })

  it("takes more sends at once than the core would", async () => {
    const [pull, push] = joined(open("pull"), open("push"))
    for (const number of numbers(120_000)) push.send(number)
    assert.isTrue((await collect(pull, 120_000)).every((text, i) => text === String(i)))
  })

  it("does not keep a process alive for a bindSync, or a monitor that is over", async () => {
    const {code} = await startProgram(
      `zmq.socket("pub").bindSync("tcp://localhost:*").monitor().unmonitor()
       zmq.socket("push").bindSync("tcp://127.0.0.1:*")`,
      require.resolve("../../dist/v5-compat.js"),
    ).done
    assert.equal(code, 0)
  })
})
