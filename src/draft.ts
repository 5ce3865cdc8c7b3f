/** Everything that `purezmq/draft` exports. */
export * from "./sockets/draft-sockets.js"
