import {cleanUp} from "./cleanup.js"
import {forbidLookups} from "./resolver.js"

export const mochaHooks = {beforeAll: forbidLookups, afterEach: cleanUp}
