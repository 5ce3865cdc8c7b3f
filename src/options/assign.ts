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
  let best = {option: "", distance: Infinity}
  for (const option of settersOf(target)) {
    const distance = editDistance(simplified(name), simplified(option))
    if (distance < best.distance) best = {option, distance}
  }
  return `: the nearest that it has is "${best.option}"`
}

function settersOf(target: object | null): string[] {
  if (target === null || target === Object.prototype) return []
  const own = Object.entries(Object.getOwnPropertyDescriptors(target))
  const names = own.filter(([, property]) => property.set !== undefined).map(([name]) => name)
  return [...names, ...settersOf(Object.getPrototypeOf(target) as object | null)]
}

/** So that `curve_serverkey`, as other bindings spell it, is no distance from `curveServerKey`. */
function simplified(name: string): string {
  return name.toLowerCase().replace(/^zmq_|[_-]/g, "")
}

function editDistance(a: string, b: string): number {
  let row = Array.from({length: b.length + 1}, (_, j) => j)
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1]
    for (let j = 0; j < b.length; j++) {
      next.push(Math.min(row[j] + Number(a[i] !== b[j]), row[j + 1] + 1, next[j] + 1))
    }
    row = next
  }
  return row[b.length]
}
