/** For a close or a release, whose second run would undo what belongs to someone else by then. */
export function once(action: () => void): () => void {
  let done = false
  return () => {
    if (done) return
    done = true
    action()
  }
}
