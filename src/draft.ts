import * as draft from "./sockets/draft-classes.js"

export * from "./sockets/draft-classes.js"
export default draft
