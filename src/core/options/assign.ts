import {nearestName, ourNameFor} from "./nearest-name.js"

/** Sets the options that a constructor was given. `owner` names the class in an error. */
export function assignOptions(target: object, options: object, owner: string): void {
  for (const [name, value] of Object.entries(options)) {
    if (!(name in target))
      throw new TypeError(`${owner} has no option "${name}"${suggest(name, target)}`)
    Object.assign(target, {[name]: value as unknown})
  }
}

/**
 * Makes an assignment to a property that a sealed instance lacks throw, in sloppy mode too. Such an
 * assignment is the only one that gets to the end of the prototype chain, where this waits for it.
 */
export function refuseUnknownProperties(rootPrototype: object): void {
  const set = (end: object, name: string | symbol, value: unknown, target: object): boolean => {
    if (Reflect.set(end, name, value, target)) return true
    // As strict mode words it.
    const problem = `Cannot add property ${String(name)}, object is not extensible`
    throw new TypeError(problem + suggest(String(name), target))
  }
  Object.setPrototypeOf(rootPrototype, new Proxy({}, {set}))
}

export function checkOptions(options: unknown): object {
  if (options === undefined) return {}
  if (typeof options !== "object" || options === null)
    throw new TypeError("Options must be an object")
  // Either would pass for an object with no options in it.
  if ("then" in options) throw new TypeError("Options must be an object, not a promise: await it")
  if (options instanceof Map) throw new TypeError("Options must be an object, not a Map")
  return options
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
