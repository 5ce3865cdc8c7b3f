import {assert} from "chai"
import {EventEmitter, once} from "node:events"
import {connect} from "node:net"
import {BUILT, startProgram} from "../../test/support/child.js"
import {
  AS_SERVER,
  assertCode,
  bound,
  captureWarnings,
  connected,
  echo,
  failureOf,
  freshEndpoint,
  nextEvent,
  open,
  portOf,
  receiveText,
} from "../../test/support/sockets.js"
import {describeBoth, ours, runProxy} from "../support/libraries.js"

describeBoth("a socket", zmq => {
  it("keeps its connections when an inproc name is unbound, and frees the name", async () => {
    const pull = await bound(zmq.Pull, {}, "inproc")
    const name = pull.lastEndpoint
    const push = connected(zmq.Push, name)
    await pull.unbind(name)
    await assertCode(pull.unbind(name), "ENOENT")
    await open(zmq.Pull).bind(name)
    await push.send("still here")
    assert.deepEqual(await receiveText(pull), ["still here"])
  })

  it("has Node's own emitter behind its events", async () => {
    const pull = open(zmq.Pull)
    const {emitter} = pull.events
    assert.instanceOf(emitter, EventEmitter)
    const [[event]] = await Promise.all([once(emitter, "bind"), pull.bind(freshEndpoint())])
    assert.equal(event.address, pull.lastEndpoint)
  })

  it("sends every kind of value", async () => {
    const pull = await bound(zmq.Pull, {}, "inproc")
    const text = new TextEncoder().encode("abcd")
    const values = ["é", null, 42, true, [1, 2], text, text.buffer]
    await connected(zmq.Push, pull).send(values)
    const frames = await pull.receive()
    assert.isTrue(frames.every(Buffer.isBuffer))
    assert.deepEqual(frames.map(String), ["é", "", "42", "true", "1,2", "abcd", "abcd"])
  })

  it("copies a small frame, so that its buffer can be reused", async () => {
    const pull = await bound(zmq.Pull)
    const buffer = Buffer.from("before")
    await connected(zmq.Push, pull).send(buffer)
    buffer.write("after!")
    assert.deepEqual(await receiveText(pull), ["before"])
  })

  it("checks its arguments", () => {
    const socket = open(zmq.Dealer)
    assert.throws(() => socket.send(), TypeError, "Message must be present")
    assert.throws(() => socket.bind(1), TypeError, "Address must be a string")
    assert.throws(() => socket.connect(), TypeError, "Address must be a string")
    assert.throws(() => new zmq.Dealer(1), TypeError, "Options must be an object")
    assert.throws(
      () => Object.assign(socket, {typo: 1}),
      TypeError,
      /typo, object is not extensible/,
    )
    assert.throws(() => Object.assign(socket, {type: 1}), TypeError, /only a getter/)
    assert.throws(() => new zmq.Dealer({context: {}}), Error, "Invalid argument")
    assert.throws(() => new zmq.Socket(), TypeError, "Socket type must be a number")
    assert.throws(() => new zmq.Socket(1, {}, 2), TypeError, "Expected 2 arguments but received 3")
    assert.throws(() => new zmq.Context({}, 2), TypeError, "Expected 1 argument but received 2")
    assert.throws(() => new zmq.Observer(), TypeError, "Socket must be a socket object")
    assert.throws(() => new zmq.Proxy(socket), TypeError, "Back-end must be a socket object")
  })

  for (const [method, address, code, message] of [
    ["bind", "nonsense", "EINVAL", "Invalid argument"],
    ["bind", "tcp://127.0.0.1", "EINVAL", "Invalid argument"],
    ["bind", "carrier-pigeon://coop", "EPROTONOSUPPORT", "Protocol not supported"],
    ["bind", "ipc:///no/such/folder/socket", "ENOENT", "No such endpoint"],
    ["bind", `ipc://${"x".repeat(200)}`, "ENAMETOOLONG", "File name too long"],
    ["connect", "tcp://127.0.0.1:*", "EINVAL", "Invalid argument"],
    ["connect", "inproc://", "EINVAL", "Invalid argument"],
    ["unbind", "tcp://127.0.0.1:1", "ENOENT", "No such endpoint"],
    ["disconnect", "inproc://never", "ENOENT", "No such endpoint"],
    ["disconnect", "carrier-pigeon://coop", "EPROTONOSUPPORT", "Protocol not supported"],
  ]) {
    it(`fails to ${method} ${address.slice(0, 30)} with ${code}`, async () => {
      const error = await failureOf(() => open(zmq.Dealer)[method](address))
      assert.include(error, {code, message, address})
      assert.isAbove(error.errno, 0)
    })
  }

  for (const transport of ["tcp", "inproc"]) {
    it(`cannot bind a ${transport} address that is in use`, async () => {
      const {lastEndpoint: address} = await bound(zmq.Pull, {}, transport)
      const error = await failureOf(open(zmq.Pull).bind(address))
      assert.include(error, {code: "EADDRINUSE", message: "Address already in use", address})
    })
  }

  it("is busy during a bind, and closes after it", async () => {
    const socket = open(zmq.Dealer)
    const binding = socket.bind(freshEndpoint())
    assert.throws(
      () => socket.bind(freshEndpoint()),
      "Socket is blocked by a bind or unbind operation",
    )
    socket.close()
    assert.isFalse(socket.closed)
    await binding
    assert.isTrue(socket.closed)
  })

  it("knows its port straight after bindSync", async () => {
    const pull = open(zmq.Pull)
    pull.bindSync(freshEndpoint())
    await connected(zmq.Push, pull).send("hello")
    assert.deepEqual(await receiveText(pull), ["hello"])
  })

  it("fails its waiting calls and ends its iterators on close", async () => {
    const [dealer, pull] = [open(zmq.Dealer), open(zmq.Pull)]
    const waiting = [dealer.send("never"), dealer.receive()].map(call => assertCode(call, "EAGAIN"))
    const next = pull[Symbol.asyncIterator]().next()
    dealer.close()
    pull.close()
    await Promise.all(waiting)
    assert.isTrue((await next).done)
    assert.include(await failureOf(() => dealer.receive()), {
      code: "EBADF",
      message: "Socket is closed",
    })
    await assertCode(() => dealer.linger, "ENOTSOCK")
    assert.deepEqual([dealer.readable, dealer.writable], [false, false])
  })

  it("throws a timeout out of an iterator", async () => {
    await assertCode(open(zmq.Pull, {receiveTimeout: 5})[Symbol.asyncIterator]().next(), "EAGAIN")
  })

  it("drops the connections of an endpoint that it unbinds", async () => {
    const pull = await bound(zmq.Pull)
    const push = connected(zmq.Push, pull)
    const dropped = nextEvent(push, "disconnect")
    await push.send("hello")
    await pull.receive()
    await pull.unbind(pull.lastEndpoint)
    void pull.receive().catch(() => undefined)
    assert.equal((await dropped).address, pull.lastEndpoint)
  })

  it("drops a peer whose frame exceeds maxMessageSize", async () => {
    const pull = await bound(zmq.Pull, {maxMessageSize: 100})
    const push = connected(zmq.Push, pull)
    await push.send([Buffer.alloc(100), Buffer.alloc(100)])
    assert.lengthOf(await pull.receive(), 2)
    const dropped = nextEvent(pull, "disconnect")
    await push.send(Buffer.alloc(101))
    await dropped
    assert.isFalse(pull.readable)
  })

  it("warns of an option that comes too late", async () => {
    const socket = await bound(zmq.Dealer)
    const warnings = captureWarnings()
    socket.sendHighWaterMark = 5
    socket.routingId = "late"
    await once(process, "warning")
    assert.deepEqual(
      warnings.map(({message}) => message),
      ["Socket option will not take effect until next connect/bind."],
    )
  })
})

describeBoth("events", zmq => {
  async function allEvents(socket) {
    const events = []
    for await (const event of socket.events) events.push(event)
    return events
  }

  it("tell the life of a connection", async () => {
    const [pull, push] = [open(zmq.Pull), open(zmq.Push)]
    const lives = [allEvents(pull), allEvents(push)]
    await pull.bind(freshEndpoint())
    const address = pull.lastEndpoint
    push.connect(address)
    await push.send("hello")
    await pull.receive()
    push.close()
    const events = types => types.map(type => (type === "end" ? {type} : {type, address}))
    assert.deepEqual(await lives[1], events(["connect:delay", "connect", "handshake", "end"]))
    pull.close()
    const ofPull = (await lives[0]).filter(({type}) => type !== "disconnect")
    assert.deepEqual(ofPull, events(["bind", "accept", "handshake", "close", "end"]))
  })

  it("are only the end, over inproc", async () => {
    const pull = open(zmq.Pull)
    const {events} = pull
    const life = allEvents(pull)
    await pull.bind(freshEndpoint("inproc"))
    connected(zmq.Push, pull).close()
    pull.close()
    assert.deepEqual(await life, [{type: "end"}])
    assert.isTrue(events.closed)
    await assertCode(() => events.receive(), "EBADF")
  })

  it("have no disconnect for a close of our own", async () => {
    const pull = await bound(zmq.Pull)
    const push = open(zmq.Push, {linger: 0})
    const life = allEvents(push)
    push.connect(pull.lastEndpoint)
    await push.send("hello")
    await pull.receive()
    push.close()
    assert.notInclude(
      (await life).map(({type}) => type),
      "disconnect",
    )
  })

  it("show the back-off", async () => {
    const push = open(zmq.Push, {reconnectInterval: 5, reconnectMaxInterval: 20})
    const intervals = []
    const iterator = push.events
    push.connect(freshEndpoint("ipc"))
    for await (const event of iterator)
      if (event.type === "connect:retry" && intervals.push(event.interval) === 4) break
    assert.deepEqual(intervals, [5, 10, 20, 20])
  })

  it("cannot be read once they are listened for", async () => {
    const socket = open(zmq.Pull)
    const heard = []
    const removed = () => heard.push("removed")
    socket.events.on("bind", removed).off("bind", removed)
    const done = nextEvent(socket, "bind")
    assert.throws(() => socket.events.receive(), /Observer is in event emitter mode/)
    await socket.bind(freshEndpoint())
    assert.deepEqual([await done, heard], [{type: "bind", address: socket.lastEndpoint}, []])
  })

  it("report another mechanism", async () => {
    const server = await bound(zmq.Pull, AS_SERVER)
    const failure = nextEvent(server, "handshake:error:protocol")
    connected(ours.Push, server)
    assert.include((await failure).error, {
      code: "ERR_ZMTP_MECHANISM_MISMATCH",
      message: "ZMTP protocol error",
    })
  })
})

describeBoth("Stream", zmq => {
  it("serves plain TCP", async () => {
    const stream = await bound(zmq.Stream)
    const client = connect(portOf(stream), "127.0.0.1", () => client.write("ping"))
    const [id, opened] = await stream.receive()
    assert.deepEqual([id.length, opened.length], [5, 0])
    assert.deepEqual(await stream.receive(), [id, Buffer.from("ping")])
    await stream.send([id, "pong"])
    assert.equal(String((await once(client, "data"))[0]), "pong")
    await stream.send([id, null])
    void stream.receive().catch(() => undefined)
    await once(client, "close")
    await assertCode(stream.send(["unknown", "x"]), "EHOSTUNREACH")
  })

  it("connects under a given id, and reports the peer's leaving", async () => {
    const server = await bound(zmq.Stream, {notify: false})
    const client = open(zmq.Stream)
    client.connect(server.lastEndpoint, {routingId: "far"})
    await client.send(["far", "hello"])
    assert.equal((await receiveText(server))[1], "hello")
    assert.deepEqual(await receiveText(client), ["far", ""])
    server.close()
    assert.deepEqual(await receiveText(client), ["far", ""])
  })
})

describeBoth("Proxy", zmq => {
  it("brokers requests, and closes its sockets when terminated", async () => {
    const proxy = new zmq.Proxy(await bound(zmq.Router), await bound(zmq.Dealer, {}, "inproc"))
    void echo(connected(zmq.Reply, proxy.backEnd))
    const client = connected(zmq.Request, proxy.frontEnd)
    const running = runProxy(proxy)
    await client.send("hello")
    assert.deepEqual(await receiveText(client), ["hello"])
    proxy.terminate()
    await running
    assert.isTrue(proxy.frontEnd.closed && proxy.backEnd.closed)
    await assertCode(() => proxy.terminate(), "EBADF")
  })

  it("forwards subscriptions upstream", async () => {
    const source = await bound(zmq.XPublisher)
    const proxy = new zmq.Proxy(connected(zmq.XSubscriber, source), await bound(zmq.XPublisher))
    const subscriber = connected(zmq.Subscriber, proxy.backEnd)
    const running = runProxy(proxy)
    subscriber.subscribe("news")
    assert.deepEqual(await receiveText(source), ["\x01news"])
    await source.send("news flash")
    assert.deepEqual(await receiveText(subscriber), ["news flash"])
    proxy.terminate()
    await running
  })

  it("needs sockets that have endpoints", async () => {
    const error = await failureOf(() => new zmq.Proxy(open(zmq.Router), open(zmq.Dealer)).run())
    assert.include(error, {code: "EINVAL", message: "Front-end socket must be bound or connected"})
  })
})

describeBoth("Context", zmq => {
  it("gives its sockets their defaults, and limits their number", async () => {
    const context = new zmq.Context({blocky: false, ipv6: true, maxSockets: 1})
    const socket = open(zmq.Dealer, {context})
    assert.include(socket, {linger: 0, ipv6: true, context})
    assert.equal(open(zmq.Dealer).context, zmq.context)
    await assertCode(() => new zmq.Dealer({context}), "EMFILE")
  })

  it("has inproc names of its own", async () => {
    const pull = await bound(zmq.Pull, {receiveTimeout: 0}, "inproc")
    await connected(zmq.Push, pull, {context: new zmq.Context()}).send("elsewhere")
    await assertCode(pull.receive(), "EAGAIN")
  })
})

describeBoth("the process", zmq => {
  const run = body => startProgram(body, zmq === ours ? BUILT : require.resolve("zeromq"))

  it("exits with idle sockets open", async () => {
    const {code} = await run(`
      globalThis.pull = new zmq.Pull(); await pull.bind("tcp://127.0.0.1:*")
      globalThis.push = new zmq.Push(); push.connect(pull.lastEndpoint)
      globalThis.lost = new zmq.Dealer(); lost.connect("${freshEndpoint("ipc")}"); lost.events
      await push.send("hello"); await pull.receive()`).done
    assert.equal(code, 0)
  })

  for (const [what, call] of [
    ["a receive", "pull.receive()"],
    ["an event read", "pull.events.receive()"],
  ]) {
    it(`stays for ${what}`, async () => {
      const child = run(`
        const pull = new zmq.Pull(); await pull.bind("tcp://127.0.0.1:*")
        const waiting = ${call}; console.log(pull.lastEndpoint); await waiting; console.log("woken")`)
      await connected(ours.Push, await child.line()).send("hello")
      assert.equal(await child.line(), "woken")
      assert.equal((await child.done).code, 0)
    })
  }

  for (const ending of ["", "push.close()"]) {
    it(`stays for unsent messages, ${ending ? "after" : "without"} a close`, async () => {
      const endpoint = freshEndpoint("ipc")
      const child = run(`
        const push = new zmq.Push(); push.connect("${endpoint}")
        await push.send("late"); ${ending}; console.log("sent")`)
      await child.line()
      const pull = open(ours.Pull)
      await pull.bind(endpoint)
      assert.deepEqual(await receiveText(pull), ["late"])
      assert.equal((await child.done).code, 0)
    })

    it(`stays no longer than linger, ${ending ? "after" : "without"} a close`, async () => {
      const {code} = await run(`
        const push = new zmq.Push({linger: 20}); push.connect("${freshEndpoint("ipc")}")
        await push.send("never"); ${ending}`).done
      assert.equal(code, 0)
    })

    it(`does not stay for a peer with another mechanism, ${ending ? "after" : "without"} a close`, async () => {
      const endpoint = freshEndpoint("ipc")
      const child = run(`
        const push = new zmq.Push(); push.connect("${endpoint}")
        await push.send("never"); ${ending}; console.log("sent")`)
      // libzmq stays for ever if the handshake has failed before the close.
      await child.line()
      await open(ours.Pull, AS_SERVER).bind(endpoint)
      assert.equal((await child.done).code, 0)
    })
  }
})
