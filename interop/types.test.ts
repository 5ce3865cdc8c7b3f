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

describe("the type declarations", () => {
  it("of zeromq.js accept the test program, and refuse its misuses", () => {
    assert.deepEqual(complaints(["program.ts"]), [])
  })

  it("of purezmq do the same, and have the additions", () => {
    const paths = {
      zeromq: [join(DECLARATIONS, "index.d.ts")],
      "zeromq/*": [join(DECLARATIONS, "*.d.ts")],
    }
    assert.deepEqual(complaints(["program.ts", "additions.ts"], paths), [])
  })

  it("have no any", () => {
    const files = readdirSync(DECLARATIONS, {recursive: true})
      .map(String)
      .filter(name => name.endsWith(".d.ts"))
    assert.isAbove(files.length, 10)
    for (const name of files) {
      const code = readFileSync(join(DECLARATIONS, name), "utf8").replace(/\/\*[^]*?\*\//g, "")
      assert.notMatch(code, /\bany\b/, name)
    }
  })
})
