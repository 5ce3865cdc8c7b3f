import type {Pipe, Sender} from "../pipes/pipe.js"

/**
 * How a service follows its socket. These calls come from the middle of a change, as a pattern's
 * hooks do. So a watcher only takes note in them: the program's code, and whatever waits for the I/O
 * thread, it leaves for later.
 */
export interface PeerWatcher {
  attached?(pipe: Pipe): void
  connected?(sender: Sender): void
  disconnected?(sender: Sender): void
  detached?(pipe: Pipe): void
  /** The program has revoked or disconnected the senders that match. */
  revoked?(matches: (sender: Sender) => boolean): void
  /** A pipe that was full may have room again. */
  onRoom?(pipe: Pipe): void
  /** Follows a run of messages, or of the calls above. */
  settle?(): void
  closed?(): void
}
