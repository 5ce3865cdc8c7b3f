import {nearestName, ourNameFor} from "./nearest-name.js"

/** Sets the options that a constructor was given. `owner` names the class in an error. */
export function assignOptions(target: object, options: object, owner: string): void {
  for (const [name, value] of Object.entries(options)) {
    if (!(name in target))
      throw new TypeError(`${owner} has no option "${name}"${suggest(name, target)}`)
    Object.assign(target, {[name]: value as unknown})
  }
}

export function checkOptions(options: unknown): object {
  if (options === undefined) return {}
  if (typeof options === "object" && options !== null) return options
  throw new TypeError("Options must be an object")
}

function suggest(name: string, target: object): string {
  const [options, ours] = [settersOf(target), ourNameFor(name)]
  if (ours !== undefined && !options.includes(ours))
    return `: that is "${ours}" here, which it does not have either`
  return `: the nearest that it has is "${ours ?? nearestName(name, options)}"`
}

function settersOf(target: object | null): string[] {
  if (target === null || target === Object.prototype) return []
  const own = Object.entries(Object.getOwnPropertyDescriptors(target))
  const names = own.filter(([, property]) => property.set !== undefined).map(([name]) => name)
  return [...names, ...settersOf(Object.getPrototypeOf(target) as object | null)]
}
