// The tone that follows the PIM, so that the operator can watch the part and not the screen.

const AT_THE_LIMIT_HZ = 880;
const DB_PER_OCTAVE = 10;
const RANGE_DB = [-25, 15];
const VOLUME = 0.12;
const BUZZ = { hertz: 160, seconds: 0.4 };

/** @type {{context: AudioContext, oscillator: OscillatorNode, volume: GainNode} | null} */
let sound = null;

/** A browser lets sound begin only on a key or a click. */
export function prepareSound() {
  if (sound) return;
  const context = new AudioContext();
  const oscillator = new OscillatorNode(context);
  const volume = new GainNode(context, { gain: 0 });
  oscillator.connect(volume).connect(context.destination);
  oscillator.start();
  sound = { context, oscillator, volume };
}

/** Above the limit the tone turns harsh. Gives its pitch, which is 0 for silence. @param {number | null} overDb */
export function playTone(overDb) {
  const hertz =
    overDb === null ? 0 : AT_THE_LIMIT_HZ * 2 ** (Math.max(RANGE_DB[0], Math.min(overDb, RANGE_DB[1])) / DB_PER_OCTAVE);
  if (sound) {
    sound.oscillator.type = hertz > AT_THE_LIMIT_HZ ? "square" : "sine";
    if (hertz) sound.oscillator.frequency.value = hertz;
    sound.volume.gain.value = hertz ? VOLUME : 0;
  }
  return Math.round(hertz);
}

/** Sound a refusal. */
export function buzz() {
  prepareSound();
  if (!sound) return;
  const oscillator = new OscillatorNode(sound.context, { type: "sawtooth", frequency: BUZZ.hertz });
  oscillator.connect(new GainNode(sound.context, { gain: VOLUME })).connect(sound.context.destination);
  oscillator.start();
  oscillator.stop(sound.context.currentTime + BUZZ.seconds);
}
