import {assert} from "chai"
import {readdirSync, readFileSync} from "node:fs"
import {join} from "node:path"
import ts from "typescript"
import {ROOT} from "../test/support/child.js"

const DECLARATIONS = join(ROOT, "dist/types")

function complaints(files, paths?) {
  const options = {
    strict: true,
    noEmit: true,
    types: ["node"],
    target: ts.ScriptTarget.ES2022,
    lib: ["lib.es2022.d.ts", "lib.esnext.disposable.d.ts"],
    module: ts.ModuleKind.Node16,
    paths,
  }
  const program = ts.createProgram(
    files.map(name => join(__dirname, "types", name)),
    options,
  )
  const checked = program
    .getSourceFiles()
    .filter(({fileName}) => !fileName.includes("node_modules"))
  return checked
    .flatMap(file => program.getSemanticDiagnostics(file))
    .map(
      ({file, start, messageText}) =>
        `${file.fileName}:${file.getLineAndCharacterOfPosition(start).line + 1} ${ts.flattenDiagnosticMessageText(messageText, "\n")}`,
    )
}

function declarationFiles() {
  return (readdirSync(DECLARATIONS, {recursive: true}) as string[]).filter(name =>
    /\.d\.m?ts$/.test(name),
  )
}

/** Each file's name, and its text without the comments. */
function declarations(): Array<[name: string, code: string]> {
  return declarationFiles().map(name => [
    name,
    readFileSync(join(DECLARATIONS, name), "utf8").replace(/\/\*[^]*?\*\//g, ""),
  ])
}

describe("the type declarations", () => {
  it("of zeromq.js accept the test program, and refuse its misuses", () => {
    assert.deepEqual(complaints(["program.ts", "deep-imports.ts"]), [])
  })

  it("of purezmq do the same, and have the additions", () => {
    const paths = {
      zeromq: [join(DECLARATIONS, "index.d.ts")],
      "zeromq/lib": [join(DECLARATIONS, "index.d.ts")],
      "zeromq/lib/compat": [join(DECLARATIONS, "v5-compat.d.ts")],
      "zeromq/lib/*": [join(DECLARATIONS, "*.d.ts")],
      "zeromq/*": [join(DECLARATIONS, "*.d.ts")],
    }
    assert.deepEqual(complaints(["program.ts", "deep-imports.ts", "additions.ts"], paths), [])
  })

  it("are one file for each path that can be imported", () => {
    assert.sameMembers(declarationFiles(), [
      "browser.d.mts",
      "browser.d.ts",
      "index.d.ts",
      "draft.d.ts",
      "lib.d.ts",
      "lib/compat.d.ts",
      "lib/draft.d.ts",
      "lib/index.d.ts",
      "lib/native.d.ts",
      "native.d.ts",
      "v5-compat.d.ts",
    ])
  })

  it("have no any, nothing private, and need no other package", () => {
    for (const [name, code] of declarations()) {
      assert.notMatch(code, /\bany\b|\bprivate\b/, name)
      assert.notMatch(code, /from ['"](?!node:|\.\.?\/[\w-]+\.js)/, name)
    }
  })

  it("have no class that is not exported, or the base of one that is", () => {
    for (const [name, code] of declarations()) {
      for (const [, declared] of code.matchAll(/^declare (?:abstract )?class (\w+)/gm)) {
        const use = new RegExp(`^export {.* ${declared}\\b|extends ${declared} {`, "m")
        assert.isTrue(use.test(code), `${declared} in ${name}`)
      }
    }
  })
})
