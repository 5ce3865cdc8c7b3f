import {wipeSecrets} from "../../core/options/secrets.js"
import {checkServerKeys, protectionOf} from "../../core/options/security.js"
import {type OptionName, OPTIONS, type OptionSpec} from "../../core/options/table.js"
import type {Traits} from "../../core/pipes/traits.js"
import {emitWarning} from "../../platform/node/host.js"
import {errnoError, invalid} from "../../util/errors.js"
import {coreOf} from "./core-access.js"
import {redacted} from "../../util/redact.js"
import type {Core} from "./core.js"

const SPECS: Record<OptionName, OptionSpec<unknown>> = OPTIONS
const NAMES = Object.keys(SPECS) as OptionName[]

/** Turns the table into properties: those of one socket type or, with none, those of all. */
export function defineOptions(prototype: object, traits: Traits | undefined): void {
  for (const name of NAMES) {
    const spec = SPECS[name]
    if (traits === undefined ? spec.on !== undefined : spec.on === undefined || !has(traits, spec))
      continue
    Object.defineProperty(prototype, name, {
      get: spec.writeOnly
        ? undefined
        : function (this: object) {
            return readOption(coreOf(this), name)
          },
      set(this: object, value: unknown) {
        writeOption(coreOf(this), name, value)
      },
    })
  }
}

export function optionNumbered(id: number, traits: Traits): OptionName {
  const name = NAMES.find(candidate => SPECS[candidate].id === id && has(traits, SPECS[candidate]))
  if (id > 0 && name !== undefined) return name
  throw errnoError("EINVAL", `this socket has no option number ${id}`)
}

export function readOption(core: Core, name: OptionName): unknown {
  core.assertIsSocket()
  const spec = SPECS[name]
  return spec.show ? spec.show(core.options[name]) : core.options[name]
}

export function writeOption(core: Core, name: OptionName, value: unknown): void {
  core.assertIsSocket()
  const spec = SPECS[name]
  const options: Record<OptionName, unknown> = core.options
  if (name === "curveSecretKey" && core.options.curveSecretKeys)
    throw invalid("curveSecretKeys has taken the place of curveSecretKey")
  const checked = spec.check(value, name, options[name])
  if (core.endpoints.size > 0) checkAgainstEndpoints(core, name, checked)
  if (name === "tls") core.endpoints.renewTls(checked as object)
  wipeSecrets(core.options, name)
  options[name] = checked
  if (spec.clears && checked !== undefined) options[spec.clears] = false
  if (spec.clears) core.onOptionChanged(spec.clears, false)
  if (name === "curveSecretKeys") {
    wipeSecrets(core.options, "curveSecretKey")
    options.curveSecretKey = undefined
    core.onOptionChanged("curveSecretKey", false)
  }
  core.onOptionChanged(name, spec.live ?? false)
}

/** An endpoint keeps the security that it began with, so asking for more of it has to fail. */
function checkAgainstEndpoints(core: Core, name: OptionName, value: unknown): void {
  const changed = {...core.options, [name]: value}
  try {
    if (name === "curveSecretKeys") checkServerKeys(changed)
    if (name.endsWith("Authenticator")) core.checkAuthenticators(changed)
    const protection = protectionOf(name, value)
    const endpoint = protection && core.endpoints.unprotectedBy(protection)
    if (endpoint !== undefined)
      throw invalid(`${name} cannot protect ${redacted(endpoint)}: set it before bind or connect`)
  } catch (error) {
    wipeSecrets(changed, name)
    throw error
  }
  if (!SPECS[name].live) emitWarning("Socket option will not take effect until next connect/bind.")
}

function has(traits: Traits, {on}: OptionSpec<unknown>): boolean {
  if (on === "senders") return traits.sends
  if (on === "receivers") return traits.receives
  return on?.includes(traits.name) ?? true
}
