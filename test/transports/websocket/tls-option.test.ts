import {assert} from "chai"
import {createSecureContext} from "node:tls"
import {canRenewPort, renewedClientTls} from "../../../src/transports/websocket/tls-option.js"
import {captureWarnings, until} from "../../support/sockets.js"
import {identity, TLS} from "../../support/x509.js"

const {ca} = TLS
const crl = ["a list of revoked certificates"]
const secureContext = createSecureContext()
const SNICallback = () => undefined
const DEMANDING = {...identity(), requestCert: true}

const IS_TAKEN = {
  connect: (old, renewed) => renewedClientTls("wss://a.test", old, renewed) !== old,
  port: (old, renewed) =>
    canRenewPort("wss://a.test", {...DEMANDING, ...old}, {...DEMANDING, ...renewed}),
}

describe("a new tls value", () => {
  for (const [kind, old, renewed, dropped] of [
    ["connect", {ca}, {}, "ca"],
    ["connect", {ca}, {ca: ""}, "ca"],
    ["connect", {ca}, {ca, secureContext}, "ca"],
    ["connect", {secureContext}, {}, "ca"],
    ["connect", {ca, crl}, {ca}, "crl"],
    ["port", {ca}, {secureContext}, "ca"],
    ["port", {SNICallback}, {}, "ca"],
    ["port", {ca, crl}, {ca}, "crl"],
  ])
    it(`is not taken by a ${kind} that would go from [${Object.keys(old)}] to [${Object.keys(renewed)}]`, async () => {
      const warnings = captureWarnings()
      assert.isFalse(IS_TAKEN[kind](old, renewed))
      await until(() => warnings.length > 0)
      assert.include(warnings[0].message, `has no ${dropped},`)
    })

  it("may replace a check, or empty it on purpose", () => {
    for (const [kind, context] of [
      ["connect", {secureContext}],
      ["port", {SNICallback}],
    ])
      for (const [old, renewed] of [
        [{}, {}],
        [{crl: []}, {}],
        [{ca: "another"}, {ca}],
        [
          {ca, crl},
          {ca, crl: []},
        ],
        [context, {ca}],
        [context, {...context}],
      ])
        assert.isTrue(IS_TAKEN[kind](old, renewed), `${kind}: ${Object.keys(old)}`)
  })
})
