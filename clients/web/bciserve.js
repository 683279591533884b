// The browser client of bciserve: one module, with no dependencies. See docs/games.md.

/**
 * Act on `command`. It is empty unless the user means something, and the decision is still fresh.
 * @typedef {object} Decision
 * @property {number} sequence
 * @property {number} sampleIndex
 * @property {string} status "ok", "artifact", and so on; or "disconnected", from this client
 * @property {string} reason
 * @property {string} label
 * @property {string} command
 * @property {number[]} probabilities in the order of `Session.classes`
 * @property {number[]} evidence a command comes when one passes `Session.threshold`
 * @property {Record<string, string>} faults from channels to their trouble
 * @property {string} decoderVersion
 * @property {string} marker
 * @property {number} age the seconds that it was held up on its way
 * @property {boolean} expired
 * @property {boolean} replay
 * @property {boolean} simulated
 */

/**
 * @typedef {object} Session
 * @property {string[]} classes
 * @property {string} restClass
 * @property {string[]} channels
 * @property {string} decoderVersion
 * @property {number} threshold
 * @property {Settings} settings
 * @property {{perMinute: number, upperBound: number, minutes: number, budget: number}} [falseRate]
 * @property {string} recording
 * @property {string} recordingFailure
 */

/**
 * @typedef {object} Settings
 * @property {number} [decisionRate]
 * @property {number} [window]
 * @property {{threshold?: number, pause?: number}} [fixedWindow]
 * @property {{timeConstant?: number, threshold?: number, pause?: number}} [leakyIntegrator]
 * @property {{bound?: number, neutral?: number, pause?: number}} [accumulator]
 */

/**
 * @typedef {object} Options
 * @property {string} user
 * @property {string} [server] its HTTP port, like "http://127.0.0.1:8080"; by default, the page's
 * @property {string} [token]
 * @property {(command: string, decision: Decision) => void} [onCommand]
 * @property {(decision: Decision) => void} [onDecision]
 * @property {(session: Session) => void} [onSession] at the start, and after each change
 * @property {(error: Error & {code: string}) => void} [onError] a refusal, which ends the link
 */

/**
 * @typedef {object} Source
 * @property {string[]} channels
 * @property {number} sampleRate
 * @property {string} [unit]
 * @property {Settings} [settings]
 * @property {number} [silence]
 * @property {boolean} [simulated]
 */

const FIRST_WAIT_MS = 100;
const LONGEST_WAIT_MS = 1000;
// Ten times what two machines' clocks drift apart.
const DRIFT = 1e-3;
const MOST_BUFFERED_BYTES = 1 << 20;
// The server may still hold the old session, or be full of those who came back first.
const PASSING = ["UNAVAILABLE", "ALREADY_EXISTS", "RESOURCE_EXHAUSTED"];

const now = () => performance.now() / 1000;

/** Follows a user's decisions from any source. It reconnects by itself. */
export class Watch {
  #options;
  #url;
  /** @type {WebSocket | undefined} */
  #socket;
  #closed = false;
  #accepted = false;
  #failures = 0;
  #leastDelay = Infinity;
  #lastArrival = 0;
  /** @type {Session | undefined} */
  session;

  /** @param {Options} options */
  constructor(options, call = "watch") {
    this.#options = options;
    this.#url = new URL(`/v1/${call}`, options.server ?? location.href);
    this.#url.protocol = this.#url.protocol.replace("http", "ws");
    this.#url.searchParams.set("user", options.user);
    this.#connect();
  }

  close() {
    this.#closed = true;
    this.#socket?.close();
  }

  /**
   * The first message of each connection.
   * @protected
   * @returns {object | undefined}
   */
  opening() {
    return undefined;
  }

  /**
   * With no link, or one that has stalled, the message is dropped.
   * @protected
   * @param {object} request
   */
  post(request) {
    const socket = this.#socket;
    if (socket?.readyState === WebSocket.OPEN && socket.bufferedAmount < MOST_BUFFERED_BYTES) {
      socket.send(JSON.stringify(request));
    }
  }

  #connect() {
    if (this.#closed) return;
    const { token } = this.#options;
    // A token in the address would end up in logs.
    const socket = new WebSocket(this.#url, ["bciserve.v1", ...(token ? [`bearer.${token}`] : [])]);
    let reason = `Lost the server at ${this.#url.host}.`;
    this.#socket = socket;
    this.#leastDelay = Infinity;
    let opened = false;
    socket.onopen = () => {
      opened = true;
      const first = this.opening();
      if (first) this.post(first);
    };
    socket.onmessage = (event) => {
      const message = JSON.parse(event.data);
      if (!message.error) return this.#receive(message);
      const { code, message: text } = message.error;
      reason = text;
      if (code === "UNAVAILABLE" || (this.#accepted && PASSING.includes(code))) return;
      this.#fail(code, text);
    };
    socket.onclose = async () => {
      if (!opened && !this.#accepted) await this.#askWhyRefused();
      if (this.#closed) return;
      const wait = Math.min(LONGEST_WAIT_MS, FIRST_WAIT_MS * 2 ** this.#failures);
      setTimeout(() => this.#connect(), wait * (0.5 + Math.random() / 2));
      if (this.#failures++ === 0) this.#give({ status: "disconnected", reason }, 0);
    };
  }

  /** A browser hides why a handshake failed, so a plain request has to ask. */
  async #askWhyRefused() {
    if (this.#closed) return;
    const url = String(this.#url).replace("ws", "http");
    const answer = await fetch(url, { signal: AbortSignal.timeout(LONGEST_WAIT_MS) }).catch(() => {});
    if (answer?.status === 403) this.#fail("PERMISSION_DENIED", (await answer.text()).trim());
  }

  /**
   * @param {string} code
   * @param {string} text
   */
  #fail(code, text) {
    this.close();
    (this.#options.onError ?? reportError)(Object.assign(new Error(text), { code }));
  }

  /** @param {{opened?: Session & {sentAt: number}, decision?: {sentAt: number}}} message */
  #receive({ opened, decision }) {
    if (this.#closed) return;
    this.#accepted = true;
    this.#failures = 0;
    if (opened) {
      this.#age(opened.sentAt);
      this.session = opened;
      this.#options.onSession?.(opened);
    } else if (decision) {
      this.#give(decision, this.#age(decision.sentAt));
    }
  }

  /**
   * @param {any} fields
   * @param {number} age
   */
  #give(fields, age) {
    const status = String(fields.status).replace("STATUS_", "").toLowerCase();
    const expired = fields.validFor > 0 && !fields.replay && age >= fields.validFor;
    /** @type {Decision} */
    const decision = {
      ...{ label: "", marker: "", decoderVersion: "", replay: false, simulated: false },
      ...{ probabilities: [], evidence: [], faults: {} },
      ...fields,
      sequence: Number(fields.sequence ?? 0),
      sampleIndex: Number(fields.sampleIndex ?? 0),
      command: status === "ok" && !expired ? fields.command : "",
      status,
      age,
      expired,
    };
    if (decision.command) this.#options.onCommand?.(decision.command, decision);
    this.#options.onDecision?.(decision);
  }

  /**
   * The two ends share no clock, so it is the delay above the smallest seen lately.
   * @param {number} sentAt
   */
  #age(sentAt) {
    const arrival = now();
    const allowance = DRIFT * (arrival - this.#lastArrival);
    this.#lastArrival = arrival;
    this.#leastDelay = Math.min(this.#leastDelay + allowance, arrival - sentAt);
    return arrival - sentAt - this.#leastDelay;
  }
}

/** A live session, for a page that reads the headset itself. */
export class Stream extends Watch {
  #source;
  #position = 0;

  /**
   * @param {Options} options
   * @param {Source} source
   */
  constructor(options, source) {
    super(options, "decode");
    this.#source = source;
  }

  /**
   * One message for each call, so send a block at a time.
   * @param {ArrayLike<number>[]} samples one row for each sample, with a value for each channel
   */
  send(samples) {
    const width = this.#source.channels.length;
    const view = new DataView(new ArrayBuffer(4 * width * samples.length));
    samples.forEach((sample, row) => {
      if (sample.length !== width) throw new RangeError(`A sample needs ${width} values.`);
      for (let k = 0; k < width; k++) view.setFloat32(4 * (row * width + k), sample[k], true);
    });
    const text = Array.from(new Uint8Array(view.buffer), (byte) => String.fromCharCode(byte));
    this.post({
      samples: { data: btoa(text.join("")), firstIndex: this.#position, timestamp: now() },
    });
    this.#position += samples.length;
  }

  /**
   * Reports samples that the source lost.
   * @param {number} count
   */
  skip(count) {
    this.#position += count;
  }

  /** @param {string} name */
  mark(name, sampleIndex = this.#position) {
    this.post({ marker: { name, sampleIndex } });
  }

  /** @protected */
  opening() {
    return { open: this.#source };
  }
}
