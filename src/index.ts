import * as purezmq from "./api.js"

export * from "./api.js"
export default purezmq
