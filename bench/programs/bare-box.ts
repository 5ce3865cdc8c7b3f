/**
 * The floor under CURVE: one process seals and the other opens, in WebAssembly's own memory, with no
 * copy and no I/O. Its first argument is the path of libsodium-wrappers.
 */
import type {SodiumExports} from "../../src/crypto/wasm.js"
import {orders, role, size} from "./terms.js"

const wrappers = module.require(process.argv[2]) as {ready: Promise<void>; libsodium: SodiumExports}

/** A MESSAGE's box holds a byte of flags too. */
const TEXT = 1 + size
const BOX = 16 + TEXT

async function main(): Promise<void> {
  await wrappers.ready
  const sodium = wrappers.libsodium
  const [text, box, nonce, key] = [TEXT, BOX, 24, 32].map(bytes => sodium._malloc(bytes))
  const seal = (): number => sodium._crypto_box_easy_afternm(box, text, TEXT, 0, nonce, key)
  const open = (): number => sodium._crypto_box_open_easy_afternm(text, box, BOX, 0, nonce, key)
  const operation = role === "bind" ? open : seal
  const burst = size > 1024 ? 1 : 64
  seal()
  if (role === "bind") console.log("nowhere")

  for await (const {duration} of orders()) {
    const [start, used] = [performance.now(), process.cpuUsage()]
    let count = 0
    for (; performance.now() < start + duration; count += burst) {
      for (let i = 0; i < burst; i++) if (operation() !== 0) throw new Error("The box failed")
    }
    const {user, system} = process.cpuUsage(used)
    const rate = (1000 * count) / (performance.now() - start)
    const cpu = (user + system) / count
    console.log(JSON.stringify(role === "bind" ? {rate, receiverCpu: cpu} : {rate, senderCpu: cpu}))
  }
}

void main()
