import {assert} from "chai"
import {execFileSync} from "node:child_process"
import {mkdirSync, symlinkSync, writeFileSync} from "node:fs"
import {basename, join} from "node:path"
import ts from "typescript"
import {ROOT} from "./support/child.js"
import {scratchFolder} from "./support/cleanup.js"
import {blocksOf, deadLinksIn, pagesIn} from "./support/docs.js"

const ENTRIES = ["index", "draft", "v5-compat", "browser"]

/** What a snippet with no imports of its own may take for granted. */
const IMPORTS = `
  import * as http from "node:http"
  import {Datagram, Dish, Radio} from "purezmq/draft"
  import {Dealer, loadAllowlist, loadCertificate, Publisher, Router, ServiceError} from "purezmq"`

/** What the pages leave to their reader. */
const CONTEXT = `
  import type * as http from "node:http"
  import type * as zmq from "purezmq"
  declare global {
    const socket: zmq.Dealer, dealer: zmq.Dealer, router: zmq.Router
    const publisher: zmq.Publisher, subscriber: zmq.Subscriber
    const key: string, cert: string, ca: string, allowlist: Set<string>
    const secretKey: string, serverSecretKey: string, serverPublicKey: string
    const app: http.RequestListener, httpServer: http.Server, handle: zmq.RequestHandler
    const lookUp: (...given: unknown[]) => Promise<string>, store: typeof lookUp
    const findUser: (...given: unknown[]) => Promise<string | undefined>, userOf: typeof findUser
  }`

const API_TYPES = (
  "Answer Call Certificate Event EventOfType EventSubscriber EventType HandlerOptions Key Message " +
  "MessageLike Peer RequestHandler RequestOptions ServeOptions Socket"
).split(" ")

/** JavaScript has nowhere to write the type of a parameter. */
const IMPLICIT_ANY = [7006, 7031]

/** A block of signatures, with a check that each real thing can stand for the one that it shows. */
function withChecks(code: string): string {
  const declared = [...code.matchAll(/^(?:declare )?(interface|type|function|const) (\w+)/gm)]
  const imported = API_TYPES.filter(type => !declared.some(([, , name]) => name === type))
  const checks = declared.map(([, kind, name]) =>
    kind === "interface" || kind === "type"
      ? `;({}) as zmq.${name} satisfies ${name}`
      : `zmq.${name} satisfies typeof ${name}`,
  )
  return `import * as zmq from "purezmq"; import type {${imported}} from "purezmq"
    import type * as http from "node:http"; import type {Duplex} from "node:stream"
    import type {X509Certificate} from "node:crypto"
    ${code}\n${checks.join("\n")}`
}

/** A new project, as `tsc --init` sets it up, that has each snippet as a file. */
function projectOfSnippets() {
  const cwd = scratchFolder()
  mkdirSync(join(cwd, "node_modules"))
  symlinkSync(ROOT, join(cwd, "node_modules/purezmq"))
  for (const scope of ["@types", "@opentelemetry"])
    symlinkSync(join(ROOT, "node_modules", scope), join(cwd, "node_modules", scope))
  execFileSync(process.execPath, [require.resolve("typescript/bin/tsc"), "--init"], {cwd})
  const languages = new Map<string, string>()
  for (const page of pagesIn(ROOT)) {
    const folder = join(cwd, page.replaceAll("/", "-"))
    mkdirSync(folder)
    writeFileSync(join(folder, "handler.mts"), "export const handle = () => 'ok'")
    writeFileSync(join(folder, "keys.mts"), "export const loadKeys = async (_: unknown) => {}")
    for (const [i, {language, code}] of blocksOf(join(ROOT, page)).entries()) {
      if (language !== "js" && language !== "ts") continue
      const file = join(folder, `${/^\/\/ (\w+)\.m[jt]s\n/.exec(code)?.[1] ?? i}.mts`)
      if (/^interface /m.test(code)) writeFileSync(file, withChecks(code))
      else writeFileSync(file, /^import /m.test(code) ? code : `${IMPORTS}\n${code}`)
      languages.set(file, language)
    }
  }
  writeFileSync(join(cwd, "context.d.mts"), CONTEXT)
  const {config} = ts.readConfigFile(join(cwd, "tsconfig.json"), ts.sys.readFile)
  return {...ts.parseJsonConfigFileContent(config, ts.sys, cwd), languages}
}

describe("the manual", () => {
  it("has no dead link", () => assert.deepEqual(deadLinksIn(ROOT), []))

  it("has code that compiles under the settings of tsc --init", function () {
    this.timeout(120_000)
    const {fileNames, options, languages} = projectOfSnippets()
    assert.include(options, {strict: true, exactOptionalPropertyTypes: true})
    assert.isAbove(languages.size, 30)
    const problems = ts
      .getPreEmitDiagnostics(ts.createProgram(fileNames, options))
      .filter(
        ({file, code}) => languages.get(file?.fileName) !== "js" || !IMPLICIT_ANY.includes(code),
      )
      .map(({file, start, length, messageText}) => {
        const where = `${file?.fileName.split("/").slice(-2).join("/")}: ${file?.text.slice(start, start + length)}`
        return `${where}: ${ts.flattenDiagnosticMessageText(messageText, " ")}`
      })
    assert.deepEqual(problems, [])
  })
})

describe("an editor's hover", () => {
  it("explains every public function, class and member, and gives each option's default", function () {
    this.timeout(120_000)
    const files = ENTRIES.map(name => join(ROOT, `dist/types/${name}.d.ts`))
    const program = ts.createProgram(files, {module: ts.ModuleKind.NodeNext, types: []})
    const checker = program.getTypeChecker()
    const commentOf = symbol => ts.displayPartsToString(symbol.getDocumentationComment(checker))
    const problems = new Set<string>()
    let count = 0
    for (const file of files) {
      const module = checker.getSymbolAtLocation(program.getSourceFile(file))
      for (const alias of checker.getExportsOfModule(module)) {
        const symbol = alias.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(alias) : alias
        if (symbol.flags & (ts.SymbolFlags.Function | ts.SymbolFlags.Class) && !commentOf(symbol))
          problems.add(`${basename(file)}: ${alias.name}`)
        if (!(symbol.flags & (ts.SymbolFlags.Class | ts.SymbolFlags.Interface))) continue
        for (const member of checker.getDeclaredTypeOfSymbol(symbol).getProperties()) {
          const [declaration] = member.declarations
          const modifiers = ts.getCombinedModifierFlags(declaration)
          const isOurs = declaration.getSourceFile().fileName.startsWith(join(ROOT, "dist"))
          if (!isOurs || modifiers & ts.ModifierFlags.NonPublicAccessibilityModifier) continue
          const isSettable =
            ts.isPropertySignature(declaration) || member.flags & ts.SymbolFlags.SetAccessor
          const isOption =
            isSettable && !(modifiers & ts.ModifierFlags.Readonly) && alias.name !== "Certificate"
          if (!(isOption ? /default/i : /\w/).test(commentOf(member)))
            problems.add(`${alias.name}.${member.name}`)
          count++
        }
      }
    }
    assert.deepEqual([...problems], [])
    assert.isAbove(count, 1000)
  })
})
