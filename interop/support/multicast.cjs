/** The udp tests that need more than loopback. udp.test.ts runs them in an empty network namespace. */
const assert = require("node:assert/strict")
const {spawn} = require("node:child_process")
const {once} = require("node:events")
const {context, Socket} = require("zeromq")
const theirs = require("zeromq/draft")
const ours = require("../../dist/draft.js")
const {ip} = require("./own-network.cjs")

context.blocky = false

const python = process.argv[2]

/** The namespace is ours alone, and so are its ports. */
let lastPort = 5000

async function dishAt(library, endpoint) {
  const dish = new library.Dish()
  // zeromq.js's own Dish#join never reaches libzmq. Its native method does.
  ;(library === ours ? dish : Socket.prototype).join.call(dish, "g")
  await dish.bind(endpoint)
  return dish
}

/** libzmq joins a group some time after `bind` has returned, so this calls until it is heard. */
async function callUntil(hearing, radio) {
  const heard = {yet: false}
  const result = hearing.finally(() => (heard.yet = true))
  while (!heard.yet) await radio.send("hello", {group: "g"}).then(() => new Promise(setImmediate))
  radio.close()
  return result
}

/** A Radio of each library reaches three Dishes on one port. */
async function reachesAll(group) {
  for (const {Radio} of [ours, theirs]) {
    const endpoint = `udp://${group}:${++lastPort}`
    const dishes = await Promise.all([ours, ours, theirs].map(each => dishAt(each, endpoint)))
    assert.equal(dishes[0].lastEndpoint, endpoint)
    const radio = new Radio({ipv6: group.includes(":")})
    radio.connect(endpoint)
    const messages = await callUntil(Promise.all(dishes.map(dish => dish.receive())), radio)
    for (const [body] of messages) assert.equal(String(body), "hello")
    for (const dish of dishes) dish.close()
  }
}

/** Node cannot read the hop limit of a datagram that it receives. */
const PRINT_HOPS = `
import socket, sys
IP_RECVTTL = 12
listener = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
listener.bind(("", int(sys.argv[1])))
listener.setsockopt(socket.IPPROTO_IP, IP_RECVTTL, 1)
listener.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, socket.inet_aton("239.0.0.1") + bytes(4))
print(int.from_bytes(listener.recvmsg(64, 64)[1][0][2], sys.byteorder))`

async function hopsOnTheWire(options) {
  const listener = spawn(python, ["-c", PRINT_HOPS, ++lastPort])
  const radio = new ours.Radio(options)
  radio.connect(`udp://239.0.0.1:${lastPort}`)
  return Number(await callUntil(once(listener.stdout, "data"), radio))
}

/** A Datagram on every interface answers both families, and names each sender in its own. */
async function answersBothFamilies() {
  const server = new ours.Datagram({ipv6: true})
  await server.bind(`udp://*:${++lastPort}`)
  const {port} = new URL(server.lastEndpoint)
  for (const host of ["127.0.0.1", "[::1]"]) {
    const client = new ours.Datagram()
    await client.bind(`udp://${host}:${++lastPort}`)
    await client.send([`${host}:${port}`, "hello"])
    const request = await server.receive()
    assert.equal(String(request[0]), `${host}:${lastPort}\0`)
    await server.send(request)
    assert.equal(String((await client.receive())[1]), "hello")
  }
}

/** IPv6 has no multicast on loopback. Both ends of this cable stay in the namespace. */
function layCable() {
  try {
    ip("link add name near type veth peer name far")
    ip("address add fd00::1/64 dev near nodad")
    for (const end of ["near", "far"]) ip(`link set ${end} up`)
    return true
  } catch {
    return false
  }
}

function skip(what) {
  assert.ok(!process.env.CI, `CI may not skip ${what}`)
  console.log(`Skipping ${what}`)
}

async function main() {
  ip("link set lo up")
  // With no route yet, only an interface in the endpoint can make a group work.
  await assert.rejects(dishAt(ours, "udp://239.0.0.1:5000"), {code: "ENODEV"})
  await reachesAll("lo;239.0.0.1")
  await reachesAll("127.0.0.1;239.0.0.1")
  ip("route add 239.0.0.0/8 dev lo src 127.0.0.1")
  await reachesAll("239.0.0.1")

  if (python) {
    const hops = [{}, {multicastHops: 7}, {multicastHops: 1000}].map(hopsOnTheWire)
    assert.deepEqual(await Promise.all(hops), [1, 7, 255])
  } else skip("multicastHops: there is no Python")

  if (layCable()) {
    context.ipv6 = true
    await reachesAll("near;[ff02::1234]")
    await answersBothFamilies()
  } else skip("IPv6 multicast: there is no veth device, or no IPv6")
}

void main()
