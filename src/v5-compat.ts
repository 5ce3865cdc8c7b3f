import * as compat from "./compat/api.js"

export * from "./compat/api.js"
export default compat
