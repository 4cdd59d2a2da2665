// On the browser's audio thread: frames from the microphone go out, and the caller's are played.

import { FRAME, Queue } from "./voice-queue.js";

class Headset extends AudioWorkletProcessor {
  #queue = new Queue();
  #frame = new Int16Array(FRAME);
  #filled = 0;
  #live = false; // a microphone that works gives some noise, if less than 16 bits can hold

  constructor() {
    super();
    this.port.onmessage = ({ data }) => this.#queue.put(data);
  }

  process([[microphone = []]], [[loudspeaker]]) {
    this.#queue.take(loudspeaker);
    for (const sample of microphone) {
      this.#live ||= sample !== 0;
      this.#frame[this.#filled++] = Math.max(-1, Math.min(1, sample)) * 32767;
      if (this.#filled < FRAME) continue;
      this.port.postMessage({ frame: this.#frame, live: this.#live });
      this.#filled = 0;
      this.#live = false;
    }
    return true;
  }
}

registerProcessor("headset", Headset);
