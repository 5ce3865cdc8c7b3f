import {DealerPattern} from "./dealer.js"
import {Pattern} from "./pattern.js"

export class PushPattern extends DealerPattern {
  override deliver(): void {
    // No peer of a Push should send, and nobody could read it.
  }
}

export class PullPattern extends Pattern {}
