import type {LaunchOptions} from "puppeteer-core"

/** It resolves `localName` to loopback, and no other name, so nothing leaves this machine. */
export function chromiumOptions(localName: string): LaunchOptions {
  return {
    browser: "chrome",
    pipe: true,
    args: [
      // Its sandbox does not start as root, as in a container.
      ...["--no-sandbox", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"],
      ...["--disable-background-networking", "--disable-component-update"],
      `--host-resolver-rules=MAP ${localName} 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1`,
    ],
  }
}
