/**
 * What zeromq 5.3.1 does and the v5-compat of zeromq 6 does not. Version 5 has to be compiled, so
 * these run on it too only when ZEROMQ_V5 is the path of a built copy.
 */
import {assert} from "chai"
import {once} from "node:events"
import {createRequire} from "node:module"
import {constants} from "node:os"
import * as ours from "../../src/v5-compat.js"
import {startProgram} from "../../test/support/child.js"
import {afterTest} from "../../test/support/cleanup.js"
import {captureWarnings, CLIENT, freshEndpoint, SERVER} from "../../test/support/sockets.js"

const TYPES = "pair pub sub req rep dealer router pull push xpub xsub stream".split(" ")

const bytes = (text: string) => Buffer.from(text)

interface Answers {
  initial: unknown
  /** A value to set, and what then reads back if that is not the same. */
  takes: Array<[given: unknown, read?: unknown]>
  refuses?: unknown[]
}

const count = (initial: number, min: number): Answers => ({
  initial,
  takes: [[min], [250], [7.9, 7], [2 ** 32 + 5, 5]],
  refuses: [min - 1, "1"],
})
const flag = (initial: number): Answers => ({initial, takes: [[0], [1]]})
const text: Answers = {
  initial: "",
  takes: [
    [bytes("é"), "é"],
    [bytes("a\0b"), "a"],
  ],
  refuses: [Buffer.alloc(256, "a")],
}
const name: Answers = {...text, refuses: [...text.refuses, bytes("")]}
const credential: Answers = {...text, takes: [[bytes(""), ""], ...text.takes]}

/** Every socket type has these. A number stands for an option that version 5 has no constant for. */
const COMMON: Record<string, Answers> = {
  ZMQ_AFFINITY: {initial: 0, takes: [[3], [2 ** 32 + 5]]},
  ZMQ_IDENTITY: name,
  ZMQ_RATE: count(100, 1),
  ZMQ_RECOVERY_IVL: count(10_000, 0),
  ZMQ_SNDBUF: count(-1, -1),
  ZMQ_RCVBUF: count(-1, -1),
  ZMQ_RCVMORE: {initial: 0, takes: [], refuses: [1]},
  ZMQ_RECONNECT_IVL: count(100, -1),
  ZMQ_BACKLOG: count(100, 0),
  ZMQ_RECONNECT_IVL_MAX: count(0, 0),
  ZMQ_MAXMSGSIZE: {initial: -1, takes: [[0], [2 ** 32 + 5]]},
  ZMQ_SNDHWM: count(1000, 0),
  ZMQ_RCVHWM: count(1000, 0),
  ZMQ_MULTICAST_HOPS: count(1, 1),
  ZMQ_RCVTIMEO: count(-1, -1),
  ZMQ_SNDTIMEO: count(-1, -1),
  ZMQ_IPV4ONLY: flag(1),
  ZMQ_LAST_ENDPOINT: {initial: "", takes: [], refuses: [bytes("inproc://a")]},
  ZMQ_TCP_KEEPALIVE: {initial: -1, takes: [[0], [1], [-1]], refuses: [2]},
  ZMQ_TCP_KEEPALIVE_CNT: count(-1, -1),
  ZMQ_TCP_KEEPALIVE_IDLE: count(-1, -1),
  ZMQ_TCP_KEEPALIVE_INTVL: count(-1, -1),
  ZMQ_DELAY_ATTACH_ON_CONNECT: flag(0),
  ZMQ_IPV6: flag(0),
  ZMQ_MECHANISM: {initial: 0, takes: [], refuses: [1]},
  ZMQ_PLAIN_SERVER: flag(0),
  ZMQ_PLAIN_USERNAME: credential,
  ZMQ_PLAIN_PASSWORD: credential,
  ZMQ_CURVE_SERVER: flag(0),
  ZMQ_ZAP_DOMAIN: name,
  66: count(30_000, 0),
  ZMQ_HEARTBEAT_IVL: count(0, 0),
  ZMQ_HEARTBEAT_TTL: {initial: 0, takes: [[250, 200]]},
  ZMQ_HEARTBEAT_TIMEOUT: count(-1, 0),
  ZMQ_CONNECT_TIMEOUT: count(0, 0),
}

/** Options that cannot be read: a value, and the types that take it. */
const WRITE_ONLY: Array<[option: string | number, value: unknown, types: string[]]> = [
  ["ZMQ_SUBSCRIBE", bytes("a"), ["sub"]],
  ["ZMQ_UNSUBSCRIBE", bytes("a"), ["sub"]],
  ["ZMQ_ROUTER_MANDATORY", 1, ["rep", "router"]],
  ["ZMQ_ROUTER_HANDOVER", 1, ["rep", "router"]],
  ["ZMQ_ROUTER_RAW", 0, ["rep", "router"]],
  ["ZMQ_XPUB_VERBOSE", 1, ["pub", "xpub"]],
  [51, 1, ["req", "rep", "dealer", "router"]],
  ["ZMQ_TCP_ACCEPT_FILTER", bytes("127.0.0.1"), TYPES],
  ["ZMQ_TCP_ACCEPT_FILTER", bytes(""), TYPES],
  ["ZMQ_CURVE_PUBLICKEY", bytes(CLIENT.publicKey), TYPES],
  ["ZMQ_CURVE_SECRETKEY", bytes(`${CLIENT.secretKey}\0`), TYPES],
  ["ZMQ_CURVE_SERVERKEY", Buffer.alloc(32, 9), TYPES],
  ["ZMQ_HWM", 1, []],
  ["ZMQ_SWAP", 1, []],
  ["ZMQ_MCAST_LOOP", 1, []],
]

const LIBRARIES: Array<[title: string, zmq: any, path: string]> = [
  ["purezmq", ours, require.resolve("../../dist/v5-compat.js")],
]
const oracle = process.env.ZEROMQ_V5
if (oracle) LIBRARIES.push(["zeromq 5", createRequire(__filename)(oracle), oracle])

for (const [title, zmq, path] of LIBRARIES) {
  function open(type: string, options = {}) {
    const socket = zmq.socket(type, {linger: 0, reconnect_ivl: 10, ...options})
    afterTest(() => socket.closed || socket.close())
    return socket
  }

  function joined(binder, dialer) {
    dialer.connect(binder.bindSync(freshEndpoint()).last_endpoint)
    return [binder, dialer]
  }

  /** Calls `use` with a new socket that has nothing set. */
  function withFresh<T>(type: string, use: (socket: any) => T): T {
    const socket = zmq.socket(type)
    try {
      return use(socket)
    } finally {
      socket.close()
    }
  }

  describe(`${title}, as version 5`, () => {
    for (const [key, {initial, takes, refuses = []}] of Object.entries(COMMON)) {
      it(`has option ${key} on every type`, () => {
        const option = zmq[key] ?? Number(key)
        for (const type of TYPES)
          withFresh(type, socket => {
            assert.strictEqual(socket.getsockopt(option), initial, type)
            for (const [given, read = given] of takes)
              assert.strictEqual(socket.setsockopt(option, given).getsockopt(option), read, type)
            for (const value of refuses) assert.throws(() => socket.setsockopt(option, value))
          })
      })
    }

    for (const [key, value, types] of WRITE_ONLY) {
      it(`takes option ${key} on ${types.length} types`, () => {
        const option = typeof key === "number" ? key : zmq[key]
        assert.isNumber(option)
        for (const type of TYPES) {
          const set = () => withFresh(type, socket => socket.setsockopt(option, value))
          if (types.includes(type)) assert.doesNotThrow(set, undefined, undefined, type)
          else assert.throws(set, /^(?!.*extensible)/, undefined, type)
        }
      })
    }

    it("starts each type with its own number, linger and readiness", () => {
      const read = (option: number) =>
        TYPES.map(type => withFresh(type, socket => socket.getsockopt(option)))
      assert.deepEqual(
        read(zmq.ZMQ_TYPE),
        TYPES.map(type => zmq.types[type]),
      )
      assert.deepEqual(read(zmq.ZMQ_LINGER), [-1, -1, 0, -1, -1, -1, -1, -1, -1, -1, 0, -1])
      assert.deepEqual(read(zmq.ZMQ_EVENTS), [0, 2, 0, 0, 0, 0, 2, 0, 0, 2, 2, 2])
    })

    it("keeps each socket's options apart, and has none after a close", () => {
      const [a, b] = [open("pub", {identity: "a"}), open("pub")]
      assert.deepEqual([a.identity, b.identity], ["a", ""])
      for (const socket of [a.close(), open("pub").close()]) {
        assert.throws(() => socket.identity)
        assert.throws(() => (socket.identity = "c"))
      }
    })

    it("has the tables and functions of the binding", () => {
      assert.include(zmq.events, {1: "connect", 8: "listen", 512: "disconnect"})
      assert.equal(zmq.zmqVersion(), zmq.version)
      assert.hasAllKeys(zmq.zmqCurveKeypair(), ["public", "secret"])
    })

    it("talks CURVE with keys in Buffers", async () => {
      const [pull, push] = joined(
        open("pull", {curve_server: 1, curve_secretkey: bytes(SERVER.secretKey)}),
        open("push", {
          curve_serverkey: bytes(`${SERVER.publicKey}\0`),
          curve_publickey: bytes(CLIENT.publicKey),
          curve_secretkey: bytes(CLIENT.secretKey),
        }),
      )
      push.send("a")
      assert.equal(String(await once(pull, "message")), "a")
    })

    it("times out neither a send nor a receive", async () => {
      const push = open("push").setsockopt(zmq.ZMQ_SNDTIMEO, 0).send("early")
      const [pull] = joined(open("pull").setsockopt(zmq.ZMQ_RCVTIMEO, 0), push)
      const [frames] = await Promise.race([once(pull, "message"), once(push, "never")])
      assert.equal(String(frames), "early")
    })

    it("calls back for each part of a message, on the socket", async () => {
      const [, push] = joined(open("pull"), open("push"))
      const send = (flags: number) =>
        new Promise(resolve =>
          push.send("a", flags, function (this: unknown) {
            resolve(this)
          }),
        )
      for (const self of await Promise.all([send(zmq.ZMQ_SNDMORE), send(0)]))
        assert.strictEqual(self, push)
    })

    it("emits what a message listener throws as an error, and goes on", async () => {
      const [pull, push] = joined(open("pull"), open("push"))
      pull.once("message", () => JSON.parse("{"))
      push.send("a")
      assert.instanceOf((await once(pull, "error"))[0], SyntaxError)
      push.send("b")
      assert.equal(String(await once(pull, "message")), "b")
    })

    it("lets the process end after unref, and receives meanwhile", async () => {
      const {code, stdout} = await startProgram(
        `const [pull, push] = [zmq.socket("pull").bindSync("tcp://127.0.0.1:*"), zmq.socket("push")]
         push.connect(pull.last_endpoint).unref()
         pull.unref()
         const alive = setInterval(() => push.send("a"), 5)
         pull.once("message", frame => (console.log(String(frame)), clearInterval(alive)))`,
        path,
      ).done
      assert.deepEqual({code, stdout}, {code: 0, stdout: "a\n"})
    })

    it("keeps the process alive again after ref", async () => {
      const program = startProgram(
        `const pull = zmq.socket("pull").bindSync("tcp://127.0.0.1:*")
         pull.unref()
         await new Promise(setImmediate)
         pull.ref()
         pull.on("message", frame => (console.log(String(frame)), pull.close()))
         console.log(pull.last_endpoint)`,
        path,
      )
      open("push")
        .connect(await program.line())
        .send("a")
      assert.equal(await program.line(), "a")
    })

    describe("monitor", () => {
      const monitored = (type: string) => open(type).monitor(1, 0)

      /** The value of the next such event, which has to be for this endpoint. */
      async function valueOf(socket, event: string, endpoint: string): Promise<number> {
        const [value, ...rest] = await once(socket, event)
        assert.deepEqual(rest, [endpoint, undefined], event)
        assert.isAtLeast(value, 0, event)
        return value
      }

      it("gives a number with each step of a failed connect, and no warning", async () => {
        const warnings = captureWarnings()
        const pub = monitored("pub").bindSync(freshEndpoint())
        const endpoint = pub.last_endpoint
        const listener = await valueOf(pub, "listen", endpoint)
        assert.equal(await valueOf(pub.unbindSync(endpoint), "close", endpoint), listener)

        const sub = monitored("sub").connect(endpoint)
        const [delay, , retry] = await Promise.all(
          ["connect_delay", "close", "connect_retry"].map(event => valueOf(sub, event, endpoint)),
        )
        assert.equal(delay, constants.errno.EINPROGRESS)
        assert.isAtLeast(retry, 10)
        assert.isEmpty(warnings)
      })

      it("reports a connection when it opens and when it ends, and nothing after a close", async () => {
        const pull = monitored("pull").bindSync(freshEndpoint())
        const endpoint = pull.last_endpoint
        const push = monitored("push").connect(endpoint).send("hello")
        await Promise.all([
          valueOf(pull, "accept", endpoint),
          valueOf(push, "connect", endpoint),
          once(pull, "message"),
        ])

        // Version 5 goes on with the batch of events that it is in.
        await new Promise(setImmediate)
        const late = []
        pull.on("close", () => late.push("close")).close()
        await valueOf(push, "disconnect", endpoint)
        assert.isEmpty(late, "events after close()")
      })

      it("gives the errno and an error for a failed bind", async () => {
        const {last_endpoint: endpoint} = open("pull").bindSync(freshEndpoint())
        const pull = monitored("pull").bind(endpoint, () => undefined)
        const [errno, address, error] = await once(pull, "bind_error")
        assert.equal(errno, constants.errno.EADDRINUSE)
        assert.include(endpoint, address)
        assert.instanceOf(error, Error)
      })
    })
  })
}
