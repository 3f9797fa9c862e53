// node streams.js DIR: peer.js with windows, each at a constant cost for a sample. Prints each rule's flips.
const fs = require("fs");
const rules = require(process.argv[2] + "/rules.js");

/** The samples of the last so many seconds, as pairs of time and value in a ring that grows. */
class Ring {
  /** @param {number} seconds */
  constructor(seconds) {
    this.seconds = seconds;
    this.pairs = new Float64Array(16);
    this.first = 0;
    this.length = 0;
  }

  /** @param {number} index A sample's, from the oldest. @returns {number} Where its pair begins. */
  place(index) {
    return (this.first + 2 * index) & (this.pairs.length - 1);
  }

  /** @param {number} time @param {number} value */
  push(time, value) {
    if (2 * this.length === this.pairs.length) {
      const grown = new Float64Array(2 * this.pairs.length);
      grown.set(this.pairs.subarray(this.first));
      grown.set(this.pairs.subarray(0, this.first), this.pairs.length - this.first);
      this.pairs = grown;
      this.first = 0;
    }
    const place = this.place(this.length++);
    this.pairs[place] = time;
    this.pairs[place + 1] = value;
  }

  /** @param {number} time @returns {boolean} Whether the oldest sample is outside the window that ends then. */
  hasExpired(time) {
    return this.length > 0 && this.pairs[this.first] <= time - this.seconds;
  }

  /** @returns {number} The oldest value, which is dropped. */
  shift() {
    const value = this.pairs[this.first + 1];
    this.first = this.place(1);
    this.length--;
    return value;
  }
}

/** Running sums. Each function takes a message's time and its sample, which is NaN if it has none. */
class Sums extends Ring {
  total = 0;
  squares = 0;

  /** @param {number} time @param {number} value */
  sum(time, value) {
    while (this.hasExpired(time)) {
      const old = this.shift();
      this.total -= old;
      this.squares -= old * old;
    }
    if (!Number.isNaN(value)) {
      this.push(time, value);
      this.total += value;
      this.squares += value * value;
    }
    return this.total;
  }

  /** @param {number} time @param {number} value */
  count(time, value) {
    return this.sum(time, value);
  }

  /** @param {number} time @param {number} value */
  avg(time, value) {
    return this.sum(time, value) / this.length;
  }

  /** @param {number} time @param {number} value */
  stddev(time, value) {
    const mean = this.avg(time, value);
    return Math.sqrt(this.squares / this.length - mean * mean);
  }
}

/** Keeps only the samples that may yet be the greatest. */
class Extreme extends Ring {
  /** @param {number} time @param {number} value */
  max(time, value) {
    while (this.hasExpired(time)) this.shift();
    if (!Number.isNaN(value)) {
      while (this.length > 0 && this.pairs[this.place(this.length - 1) + 1] <= value) this.length--;
      this.push(time, value);
    }
    return this.length > 0 ? this.pairs[this.first + 1] : NaN;
  }

  /** @param {number} time @param {number} value */
  min(time, value) {
    return -this.max(time, -value);
  }
}

const devices = new Map();
const out = new Array(rules.count).fill(false);
const flips = new Array(rules.count).fill(0);
for (const line of fs.readFileSync(process.argv[2] + "/messages.txt", "latin1").split("\n")) {
  if (!line) continue;
  const gap = line.indexOf(" ");
  const topic = line.slice(0, gap);
  const message = JSON.parse(line.slice(gap + 1));
  let device = devices.get(topic);
  if (!device) {
    device = { state: new Array(rules.count).fill(false), speed: NaN, windows: rules.windows(Sums, Extreme) };
    devices.set(topic, device);
  }
  rules.run(message, message.timestamp, device.speed, device.windows, out);
  for (let i = 0; i < out.length; i++) {
    if (out[i] === device.state[i]) continue;
    device.state[i] = out[i];
    flips[i]++;
  }
  device.speed = message["position.speed"];
}
console.log(JSON.stringify(flips));
