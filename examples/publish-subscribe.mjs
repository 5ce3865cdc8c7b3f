// Publish and subscribe, with no sleep to let the subscriber join.
import {Publisher, Subscriber} from "purezmq"

const publisher = new Publisher()
await publisher.bind("tcp://127.0.0.1:*")

const subscriber = new Subscriber()
subscriber.connect(publisher.lastEndpoint)
subscriber.subscribe("weather.")

await publisher.waitForSubscriber("weather.")
await publisher.send(["weather.oslo", "snow"])
await publisher.send(["sport.oslo", "skiing"])
await publisher.send(["weather.cairo", "sun"])

for await (const [topic, report] of subscriber) {
  console.log(`${topic}: ${report}`)
  if (String(topic) === "weather.cairo") break
}
