// Stands for the service that you already have: libzmq, on tcp, knowing nothing of browsers.
import {setTimeout} from "node:timers/promises"
import {Publisher} from "zeromq"

const publisher = new Publisher()
await publisher.bind("tcp://127.0.0.1:*")
console.log(publisher.lastEndpoint)

const noise = size => (Math.random() - 0.5) * size

for (;;) {
  const time = Date.now() / 1000
  const load = Math.sin(time / 1.3) + 0.4 * Math.sin(time * 1.9)
  await publisher.send(["pump.flow", 42 + 9 * load + noise(1.5)])
  await publisher.send(["pump.pressure", 3.1 - 0.4 * Math.tanh(3 * load) + noise(0.06)])
  await publisher.send(["pump.temperature", 61 - 3 * Math.cos(time / 1.3) + noise(0.3)])
  await setTimeout(40)
}
