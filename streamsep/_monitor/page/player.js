// Plays the chunks of one stream back to back.

const LEAD_S = 0.12; // three chunks in hand ride out a busy browser
const MAX_LEAD_S = 0.5; // beyond it chunks are dropped, so a stall leaves no lasting delay
const FADE_S = 0.01;

export class Player {
  #context = null;
  #volume = null;
  #gain = 1;
  #nextSample = 0;
  #rate = 16000;

  /** Call it from a click: browsers start sound only then. */
  start() {
    // At the stream's own rate, since chunks that were resampled one by one would click at their joints.
    this.#context ??= new AudioContext({ sampleRate: this.#rate });
    this.#context.resume();
    this.#volume = new GainNode(this.#context, { gain: 0 });
    this.#volume.connect(this.#context.destination);
    this.#volume.gain.setTargetAtTime(this.#gain, this.#context.currentTime + LEAD_S, FADE_S);
    this.#nextSample = 0;
  }

  stop() {
    const volume = this.#volume;
    if (!volume) return;
    this.#volume = null;
    volume.gain.cancelScheduledValues(0);
    volume.gain.setTargetAtTime(0, this.#context.currentTime, FADE_S);
    setTimeout(() => volume.disconnect(), 1000 * MAX_LEAD_S);
  }

  setVolume(decibels) {
    this.#gain = 10 ** (decibels / 20);
    this.#volume?.gain.setTargetAtTime(this.#gain, this.#context.currentTime, FADE_S);
  }

  add(frame) {
    if (!this.#volume) return;
    const rate = new DataView(frame).getUint32(0, true);
    if (rate !== this.#rate) {
      this.#context.close();
      this.#context = null;
      this.#rate = rate;
      this.start();
    }
    const now = this.#context.currentTime * rate;
    if (this.#nextSample > now + MAX_LEAD_S * rate) return;
    if (this.#nextSample <= now) this.#nextSample = Math.round(now + LEAD_S * rate);
    const samples = new Float32Array(frame, 4);
    const buffer = new AudioBuffer({ length: samples.length, sampleRate: rate });
    buffer.copyToChannel(samples, 0);
    const source = new AudioBufferSourceNode(this.#context, { buffer });
    source.connect(this.#volume);
    source.start(this.#nextSample / rate);
    this.#nextSample += samples.length;
  }
}
