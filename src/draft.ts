/** Everything that `purezmq/draft` exports. */
export * from "./sockets/draft-classes.js"
