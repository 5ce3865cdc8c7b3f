const SPAN = 10_000
/** A longer silence is drawn as a gap. */
const GAP = 1000

/** The last ten seconds of one value, on the canvas of a card. */
export class Plot {
  #card
  #points = []

  constructor(card) {
    this.#card = card
    this.#draw()
  }

  add(value) {
    const time = performance.now()
    this.#points.push({time, value})
    while (this.#points[0].time < time - SPAN - GAP) this.#points.shift()
    this.#card.querySelector("output").textContent = value.toFixed(this.#card.dataset.digits)
  }

  #draw() {
    requestAnimationFrame(() => this.#draw())
    const canvas = this.#card.querySelector("canvas")
    const {clientWidth: width, clientHeight: height} = canvas
    canvas.width = width * devicePixelRatio
    canvas.height = height * devicePixelRatio
    const pen = canvas.getContext("2d")
    pen.scale(devicePixelRatio, devicePixelRatio)

    const [low, high] = this.#card.dataset.range.split(" ").map(Number)
    const now = performance.now()
    const x = time => width * (1 - (now - time) / SPAN)
    const y = value => (height * (high - value)) / (high - low)
    const {color} = getComputedStyle(canvas)

    const shade = pen.createLinearGradient(0, 0, 0, height)
    shade.addColorStop(0, color.replace(")", ", 0.3)"))
    shade.addColorStop(1, color.replace(")", ", 0)"))
    Object.assign(pen, {strokeStyle: color, fillStyle: shade, lineWidth: 2, lineJoin: "round"})
    for (const run of this.#unbrokenRuns()) {
      pen.beginPath()
      for (const {time, value} of run) pen.lineTo(x(time), y(value))
      pen.stroke()
      pen.lineTo(x(run.at(-1).time), height)
      pen.lineTo(x(run[0].time), height)
      pen.fill()
    }
  }

  #unbrokenRuns() {
    const runs = []
    this.#points.forEach((point, i) => {
      if (i === 0 || point.time - this.#points[i - 1].time > GAP) runs.push([])
      runs.at(-1).push(point)
    })
    return runs
  }
}
