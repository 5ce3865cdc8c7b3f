import {assert} from "chai"
import {NullMechanism} from "../../src/mechanisms/null.js"
import {End} from "../support/connections.js"
import {bytes, greeting, ready} from "../support/wire.js"

/** From RFC 37, 41, 48 and 49. Each pair works both ways. */
const PAIRS = [
  ...["PAIR-PAIR", "PUSH-PULL", "PUB-SUB", "PUB-XSUB", "XPUB-SUB", "XPUB-XSUB"],
  ...["REQ-REP", "REQ-ROUTER", "DEALER-REP", "DEALER-ROUTER", "DEALER-DEALER", "ROUTER-ROUTER"],
  ...["CLIENT-SERVER", "RADIO-DISH", "SCATTER-GATHER"],
]
const TYPES = [...new Set(PAIRS.flatMap(pair => pair.split("-"))), "STREAM", "DGRAM"]

function pairs(socketType, theirs) {
  const end = new End(new NullMechanism(false), {socketType})
  try {
    end.feed(bytes(greeting(), ready(theirs)))
  } catch (error) {
    assert.match(error.message, /do not pair/)
  }
  return end.events.length > 0
}

describe("socket types", () => {
  for (const ours of TYPES) {
    const partners = TYPES.filter(
      theirs => PAIRS.includes(`${ours}-${theirs}`) || PAIRS.includes(`${theirs}-${ours}`),
    )
    it(`${ours} pairs with ${partners.join(", ") || "nothing"}, and no other`, () => {
      const candidates = [...TYPES, ...TYPES.map(type => type.toLowerCase()), "PEER", "constructor"]
      assert.sameMembers(
        candidates.filter(theirs => pairs(ours, theirs)),
        partners,
      )
    })
  }
})
