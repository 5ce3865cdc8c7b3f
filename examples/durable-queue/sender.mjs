// The sender of a durable queue. It stores each deposit until the receiver has acknowledged it.
import {randomUUID} from "node:crypto"
import {Dealer} from "purezmq"
import {openDatabase, transaction} from "./database.mjs"

const [file = "sender.db", endpoint = "tcp://127.0.0.1:5555", ...amounts] = process.argv.slice(2)

const db = openDatabase(
  file,
  "CREATE TABLE IF NOT EXISTS outbox (id TEXT NOT NULL, amount INTEGER NOT NULL) STRICT",
)
const store = db.prepare("INSERT INTO outbox VALUES (?, ?)")
const outbox = db.prepare("SELECT id, amount FROM outbox ORDER BY rowid")
const forget = db.prepare("DELETE FROM outbox WHERE id = ?")

// The id is stored with the message, so every attempt carries the same one, even after a restart.
transaction(db, () => {
  for (const amount of amounts) store.run(randomUUID(), amount)
})
console.log(`stored ${amounts.length} new`)

const dealer = new Dealer()
dealer.connect(endpoint)

for (const {id, amount} of outbox.all()) {
  const [answer] = await dealer.request([id, amount], {timeout: 5000, retries: Infinity})
  if (String(answer) !== "done") throw new Error(`The receiver answered "${answer}"`)
  forget.run(id)
  console.log(`delivered ${amount}`)
}

dealer.close()
db.close()
