/** `browser/` has another version of this file, which fetches the roles along with libsodium. */
export {cryptoLoading as curveLoading} from "../../crypto/load.js"
export * as roles from "./roles.js"
