import type {LaunchOptions} from "puppeteer-core"

/** All that Firefox would fetch or report by itself. */
const SWITCHED_OFF = [
  "app.normandy.enabled",
  "app.shield.optoutstudies.enabled",
  "app.update.auto",
  "browser.aboutwelcome.enabled",
  "browser.discovery.enabled",
  "browser.ml.enable",
  "browser.newtab.preload",
  "browser.newtabpage.activity-stream.feeds.telemetry",
  "browser.newtabpage.activity-stream.telemetry",
  "browser.newtabpage.enabled",
  "browser.region.update.enabled",
  "browser.safebrowsing.blockedURIs.enabled",
  "browser.safebrowsing.downloads.enabled",
  "browser.safebrowsing.malware.enabled",
  "browser.safebrowsing.phishing.enabled",
  "browser.safebrowsing.update.enabled",
  "browser.search.suggest.enabled",
  "browser.search.update",
  "browser.topsites.contile.enabled",
  "browser.translations.enable",
  "browser.urlbar.quicksuggest.enabled",
  "datareporting.healthreport.uploadEnabled",
  "datareporting.policy.dataSubmissionEnabled",
  "datareporting.usage.uploadEnabled",
  "dom.push.connection.enabled",
  "extensions.blocklist.enabled",
  "extensions.getAddons.cache.enabled",
  "extensions.systemAddon.update.enabled",
  "extensions.update.enabled",
  "identity.fxaccounts.enabled",
  "media.gmp-manager.updateEnabled",
  "messaging-system.rsexperimentloader.enabled",
  "network.captive-portal-service.enabled",
  "network.connectivity-service.enabled",
  "network.dns.native_https_query",
  "network.prefetch-next",
  "security.remote_settings.crlite_filters.enabled",
  "security.remote_settings.intermediates.enabled",
  "toolkit.telemetry.enabled",
  "toolkit.telemetry.unified",
]

const PREFERENCES = {
  ...Object.fromEntries(SWITCHED_OFF.map(name => [name, false])),
  "app.update.disabledForTesting": true,
  "browser.region.network.url": "",
  "media.gmp-manager.url": "data:,",
  "network.proxy.type": 0,
  // No DNS over HTTPS.
  "network.trr.mode": 5,
  "security.OCSP.enabled": 0,
  "services.settings.server": "data:,#remote-settings-dummy/v1",
  "toolkit.telemetry.server": "data:,",
}

/** It resolves `localName` to loopback, and no other name, so nothing leaves this machine. */
export function firefoxOptions(localName: string): LaunchOptions {
  return {
    browser: "firefox",
    // A release build ignores `services.settings.server` without this.
    env: {...process.env, MOZ_REMOTE_SETTINGS_DEVTOOLS: "1"},
    extraPrefsFirefox: {
      ...PREFERENCES,
      "network.dns.disabled": true,
      "network.dns.localDomains": localName,
    },
  }
}
