// Passes a tcp feed on to web pages, under CURVE, on the port of the server that serves them.
import {curveKeyPair, Proxy, XPublisher, XSubscriber} from "purezmq"

/** Returns the key by which a page knows the bridge. */
export async function bridge(feed, server, origin) {
  // A real bridge loads a key that lasts, and admits only its users with a curveAuthenticator.
  const {publicKey, secretKey} = curveKeyPair()
  const proxy = new Proxy(
    new XSubscriber(),
    new XPublisher({curveServer: true, curveSecretKey: secretKey, webSocketOrigins: [origin]}),
  )
  proxy.frontEnd.connect(feed)
  await proxy.backEnd.bind(`${origin.replace("http", "ws")}/feed`, {server})
  void proxy.run()
  return publicKey
}
