/** Prints where each library binds an interface without a carrier. It needs an empty network namespace. */
const {networkInterfaces} = require("node:os")
const {ip} = require("./own-network.cjs")

const LIBRARIES = {
  ours: {...require("../../dist/index.js"), ...require("../../dist/draft.js")},
  theirs: {...require("zeromq"), ...require("zeromq/draft")},
}

const BINDS = [
  ["Pull", "tcp://near", {}],
  ["Pull", "tcp://near", {ipv6: true}],
  ["Dish", "udp://near;239.0.0.1", {}],
  ["Dish", "udp://near;[ff02::1234]", {ipv6: true}],
  ["Pull", "tcp://far", {}],
  ["Pull", "tcp://spare", {}],
  ["Pull", "tcp://near:1", {}],
  ["Pull", "tcp://scoped", {ipv6: true}],
]

/** The namespace is ours alone, and so are its ports. */
let lastPort = 5000

async function boundHost(Type, endpoint, options) {
  const socket = new Type(options)
  try {
    await socket.bind(`${endpoint}:${++lastPort}`)
    return socket.lastEndpoint.replace(/^\w+:\/\/|%\w+|:\d+$/g, "")
  } catch (error) {
    return error.code
  } finally {
    socket.close()
  }
}

async function main() {
  // The far end stays down, so the near one never gets a carrier.
  ip("link set lo up")
  ip("link add name near type veth peer name far")
  ip("address add 10.8.0.1/24 dev near label near:1")
  ip("address add 10.9.0.1/24 dev near")
  ip("address add fd00::1/64 dev near nodad")
  ip("link set near up")
  // These two are down. The first has an address for IPv4, and the second only a link-local one.
  ip("link add name spare type veth peer name scoped")
  ip("address add 10.9.0.2/24 dev spare")
  ip("address add fe80::2/64 dev scoped nodad")

  const results = {listedByNode: Object.keys(networkInterfaces())}
  for (const [name, zmq] of Object.entries(LIBRARIES)) {
    results[name] = []
    for (const [type, endpoint, options] of BINDS)
      results[name].push(await boundHost(zmq[type], endpoint, options))
  }
  console.log(JSON.stringify(results))
}

void main()
