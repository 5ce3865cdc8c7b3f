/** The build makes this the global `Buffer` of our own code, and of nobody else's. */
export {Buffer} from "buffer"
