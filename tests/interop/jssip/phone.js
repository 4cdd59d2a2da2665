// A phone for the tests to drive. It has no STUN server, and answers only when told to.
window.phone = {
  events: [],

  start(url, uri, password, pcConfig) {
    this.options = { mediaConstraints: { audio: true }, pcConfig: { iceServers: [], ...pcConfig } };
    this.ua = new JsSIP.UA({ sockets: [new JsSIP.WebSocketInterface(url)], uri, password });
    this.note(this.ua, "registered", "registrationFailed", "disconnected");
    this.ua.on("newRTCSession", ({ session }) => {
      this.session = session;
      this.note(session, "confirmed", "ended", "failed", "hold", "unhold");
      this.events.push({ type: session.direction });
    });
    this.ua.start();
  },

  note(source, ...types) {
    for (const type of types) source.on(type, (e) => this.events.push({ type, cause: e.cause }));
  },

  // The frequency that is loudest in what the far end sends, or 0 in silence.
  async loudest() {
    const track = this.session.connection.getReceivers()[0].track;
    if (this.track !== track) {
      const stream = new MediaStream([(this.track = track)]);
      // Chromium decodes a track only while an element plays it.
      this.speaker = Object.assign(new Audio(), { srcObject: stream, autoplay: true });
      this.context ??= new AudioContext();
      this.analyser = new AnalyserNode(this.context, { fftSize: 8192, smoothingTimeConstant: 0 });
      this.context.createMediaStreamSource(stream).connect(this.analyser);
    }
    const levels = new Float32Array(this.analyser.frequencyBinCount);
    this.analyser.getFloatFrequencyData(levels);
    const peak = Math.max(...levels);
    return peak > -50 ? (levels.indexOf(peak) * this.context.sampleRate) / 8192 : 0;
  },
};
// Or the browser would take a steady tone for noise, and remove it.
const open = navigator.mediaDevices.getUserMedia.bind(navigator.mediaDevices);
navigator.mediaDevices.getUserMedia = () =>
  open({ audio: { echoCancellation: false, noiseSuppression: false, autoGainControl: false } });
