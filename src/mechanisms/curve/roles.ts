/** All of CURVE that is of no use without libsodium. */
export {CurveClient} from "./client.js"
export {CookieJar} from "./cookies.js"
export {CurveServer} from "./server.js"
