import {
  type BigIntStats,
  chmodSync,
  chownSync,
  lstatSync,
  renameSync,
  rmSync,
  statSync,
} from "node:fs"
import {connect} from "node:net"
import {dirname, join, resolve} from "node:path"
import {errnoError} from "../../util/errors.js"

/** The size of `sun_path`, less its NUL. Node would silently truncate a longer path. */
export const MAX_PATH_BYTES = process.platform === "linux" ? 107 : 103

const WRITABLE_BY_OTHERS = 0o022

/** The file of a listening Unix socket, from what was there before it to what may come after. */
export class SocketFile {
  /** Where to listen. systemd-tmpfiles spares a socket only if the kernel has its absolute path. */
  readonly listenPath: string
  /** The program may change its directory. */
  readonly #path: string
  #own: BigIntStats | undefined
  /** While a stale file is checked: the mode that ours would have had, if it had been made at the bind. */
  #mode: number | undefined
  /** That file, if the program has changed its mode or owner in the belief that it was ours. */
  #changed: BigIntStats | undefined

  constructor(path: string) {
    if (path.endsWith("/")) throw errnoError("ENOENT", `${path} names a folder, not a socket`)
    this.#path = resolve(path)
    this.listenPath = Buffer.byteLength(this.#path) > MAX_PATH_BYTES ? path : this.#path
  }

  /** Throws if what is there is not a socket. */
  get isTaken(): boolean {
    return this.#existingSocket() !== undefined
  }

  remove(): void {
    rmSync(this.#path, {force: true})
  }

  /**
   * Calls `replace` if the file is a socket that nobody listens on, and throws otherwise. The check
   * ends after `bindSync` has returned, so a `chmod` or `chown` meanwhile was meant for ours, and a
   * change of the umask was not.
   */
  async whenStale(replace: () => void): Promise<void> {
    // eslint-disable-next-line @typescript-eslint/no-deprecated -- there is no other way to read it
    this.#mode = 0o777 & ~process.umask()
    for (let probed = this.#existingSocket(); probed !== undefined;) {
      if (await hasListener(this.listenPath)) {
        const problem = `another socket is listening at ${this.listenPath}`
        throw errnoError("EADDRINUSE", `${problem}: set ipcTakeover to take the path over`)
      }
      const current = this.#existingSocket()
      // A new file can get the inode of one that has been deleted.
      if (current && isSameInode(current, probed) && current.mtimeNs === probed.mtimeNs) {
        if (current.ctimeNs !== probed.ctimeNs || current.mode !== probed.mode)
          this.#changed = current
        break
      }
      // Someone else has replaced or removed it.
      probed = current
    }
    replace()
  }

  onListening(): void {
    if (this.#mode !== undefined) chmodSync(this.#path, this.#mode)
    this.#own = statOf(this.#path)
    if (this.#own && this.#changed) this.#copyPermissions(this.#changed, this.#own)
  }

  /** As a server closes, Node deletes whatever is at its path. So a successor's file is moved out of the way. */
  closeWith(closeServer: () => void): void {
    const aside = join(dirname(this.listenPath), `~${Math.random().toString(36).slice(2)}`)
    const isMoved = this.#own !== undefined && this.#moveUnlessOwn(this.#own, aside)
    closeServer()
    if (isMoved) renameSync(aside, this.listenPath)
  }

  #moveUnlessOwn(own: BigIntStats, to: string): boolean {
    try {
      const current = statOf(this.listenPath)
      if (current === undefined || isSameInode(current, own)) return false
      renameSync(this.listenPath, to)
      return true
    } catch {
      // The process has dropped its privileges since, so Node cannot delete it either.
      return false
    }
  }

  #existingSocket(): BigIntStats | undefined {
    const existing = statOf(this.#path)
    if (existing?.isSocket() !== false) return existing
    throw errnoError("EADDRINUSE", `${this.#path} exists and is not a socket`)
  }

  #copyPermissions({uid, gid, mode}: BigIntStats, own: BigIntStats): void {
    // In a folder such as /tmp, another user may own the old file and may have made the change.
    const isShared = (statSync(dirname(this.#path)).mode & WRITABLE_BY_OTHERS) !== 0
    const isTrusted = uid === own.uid || !isShared
    chmodSync(this.#path, Number(isTrusted ? mode : mode & own.mode))
    if (isTrusted && (uid !== own.uid || gid !== own.gid))
      chownSync(this.#path, Number(uid), Number(gid))
  }
}

/** Without `bigint`, a socket's result stays in a buffer that misleads `require` up to Node 24. */
function statOf(path: string): BigIntStats | undefined {
  return lstatSync(path, {bigint: true, throwIfNoEntry: false})
}

function isSameInode(a: BigIntStats, b: BigIntStats): boolean {
  return a.ino === b.ino && a.dev === b.dev
}

/** Rejects if the probe is inconclusive, as when permission or a file descriptor is lacking. */
function hasListener(path: string): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const probe = connect({path}, () => {
      probe.destroy()
      resolve(true)
    })
    probe.on("error", (error: NodeJS.ErrnoException) => {
      if (error.code === "ECONNREFUSED" || error.code === "ENOENT") resolve(false)
      // Its backlog is full, or it is a datagram socket.
      else if (error.code === "EAGAIN" || error.code === "EPROTOTYPE") resolve(true)
      else reject(error)
    })
  })
}
