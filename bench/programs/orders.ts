import {createInterface} from "node:readline"

/** The other side of `Child#ask`: answers each line of JSON with one, and exits when they end. */
export function obeyOrders<Order>(obey: (order: Order) => Promise<unknown>): void {
  createInterface(process.stdin)
    .on(
      "line",
      line => void obey(JSON.parse(line)).then(result => console.log(JSON.stringify(result))),
    )
    .on("close", () => process.exit())
}
