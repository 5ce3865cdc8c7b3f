/** What a drain may have to wait for. A drain that times out says which were left. */
export type Work =
  | "unread messages"
  | "running handlers"
  | "a message after which the program has not asked for the next"
  | "calls with no reply"
  | "waiting sends"
  | "unsent messages"
  | "unfinished handshakes"
  | "peers that have not said that they have stopped"
  | "peers that cannot be asked to stop, and have not paused"
