// The caller's sound on its way to the loudspeaker. It has no clock: its time is what is taken.
//
// Running dry puts playing back by as much as was missing. Delay that has not been needed for two
// seconds is cut out, so neither a stall nor a slow sound card makes it grow.

export const RATE = 16000;
export const FRAME = 320; // samples

const MOST = 10 * FRAME;
const SPAN = 2 * RATE;
const MARGIN = FRAME / 2;
const FADE = 64;

export class Queue {
  #ring = new Float32Array(MOST);
  #read = 0;
  #written = 0;
  #least = Infinity; // that has been left over, in this span
  #taken = 0;
  #last = 0; // the sample from which to fade, since a jump would click
  #fading = 0;

  get length() {
    return this.#written - this.#read;
  }

  put(samples) {
    for (const sample of samples) this.#ring[this.#written++ % MOST] = sample / 32768;
    if (this.length > MOST) this.#skip(this.length - MOST);
  }

  take(output) {
    for (let at = 0; at < output.length; at++) {
      if (this.length) {
        const old = this.#fading ? this.#fading-- / FADE : 0;
        this.#last = this.#ring[this.#read++ % MOST] * (1 - old) + this.#last * old;
      } else {
        this.#last *= 0.9;
        this.#fading = FADE;
      }
      output[at] = this.#last;
    }
    this.#least = Math.min(this.#least, this.length);
    if ((this.#taken += output.length) < SPAN) return;
    if (this.#least > 2 * MARGIN) this.#skip(this.#least - MARGIN);
    this.#taken = 0;
    this.#least = Infinity;
  }

  #skip(count) {
    this.#read += count;
    this.#least = Math.min(this.#least, this.length);
    this.#fading = FADE;
  }
}
