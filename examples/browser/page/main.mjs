import {Subscriber} from "purezmq/browser"
import {Plot} from "./plot.mjs"

const endpoint = `ws://${location.host}/feed`
const plots = new Map(
  Array.from(document.querySelectorAll("[data-topic]"), card => [
    card.dataset.topic,
    new Plot(card),
  ]),
)

function show(state, detail) {
  document.querySelector("#state").textContent = document.body.dataset.state = state
  document.querySelector("#detail").textContent = detail
}

const subscriber = new Subscriber({
  curveServerKey: await (await fetch("/server-key")).text(),
  heartbeatInterval: 2000,
  reconnectMaxInterval: 2000,
})
subscriber.events
  .on("handshake", ({peer}) => show("live", `${endpoint} · CURVE · server key ${peer.publicKey}`))
  .on("disconnect", ({error}) =>
    show("reconnecting", error?.cause?.message ?? "The bridge has gone."),
  )
  .on("close", () => show("reconnecting", `Nothing answers at ${endpoint}.`))
subscriber.connect(endpoint)
subscriber.subscribe("pump.")

for await (const [topic, value] of subscriber) {
  plots.get(topic.toString())?.add(Number(value.toString()))
  document.querySelector("#count").textContent = subscriber.stats.received.toLocaleString()
}
