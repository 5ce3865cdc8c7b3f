import {assert} from "chai"
import {
  AS_CLIENT,
  connected,
  nextFailure,
  open,
  receiveText,
  SERVER as OLD,
} from "../test/support/sockets.js"
import {ours, theirs} from "./support/libraries.js"

const NEW = ours.curveKeyPair()

for (const scheme of ["tcp", "ws"])
  describe(`changing a CURVE server's key under libzmq clients: ${scheme}`, () => {
    let server
    beforeEach(async () => {
      server = open(ours.Router, {curveServer: true, curveSecretKeys: [OLD.secretKey]})
      await server.bind(`${scheme}://127.0.0.1:*`)
      void server.serve((_, {peer}) => peer.serverKey)
    })

    const clientOf = ({publicKey}) =>
      connected(theirs.Request, server, {...AS_CLIENT, curveServerKey: publicKey})
    const keySeen = async client => String(await client.send("").then(() => receiveText(client)))

    async function admitted(pair) {
      const client = clientOf(pair)
      assert.equal(await keySeen(client), pair.publicKey)
      return client
    }

    it("lets the old key and the new in, until the old is withdrawn", async () => {
      await admitted(OLD)
      server.curveSecretKeys = [NEW.secretKey, OLD.secretKey]
      await admitted(OLD)
      await admitted(NEW)
      server.curveSecretKeys = [NEW.secretKey]
      await admitted(NEW)
      const failure = nextFailure(server)
      clientOf(OLD)
      await failure
      assert.lengthOf(server.peers, 4)
    })

    it("closes no connection when a key is removed, until revoke does", async () => {
      server.curveSecretKeys = [NEW.secretKey, OLD.secretKey]
      const [onOld, onNew] = [await admitted(OLD), await admitted(NEW)]
      const peers = [...server.peers]
      server.curveSecretKeys = [NEW.secretKey]
      assert.equal(await keySeen(onOld), OLD.publicKey)
      assert.sameMembers([...server.peers], peers)

      const comeback = nextFailure(server)
      assert.equal(
        server.revoke(peer => peer.serverKey === OLD.publicKey),
        1,
      )
      await comeback
      assert.equal(await keySeen(onNew), NEW.publicKey)
      assert.sameMembers([...server.peers], [peers[1]])
    })

    it("refuses a client whose key is withdrawn while the authenticator runs", async () => {
      server.curveAuthenticator = async () => {
        server.curveSecretKeys = [NEW.secretKey]
        return true
      }
      const failure = nextFailure(server)
      clientOf(OLD)
      assert.equal((await failure).error.code, "ERR_ZMTP_KEY_EXCHANGE")
      assert.isEmpty(server.peers)
      await admitted(NEW)
    })
  })
