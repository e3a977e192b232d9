// Station: one serial after another, with no mouse.
"use strict";

{
  const scan = $("#station .scan"), setUp = $("#station .set-up"), serial = $("#serial"), verdict = $("#verdict");
  setUp.elements.lot.value = `lot-${new Date().toLocaleDateString("sv")}`;
  const chosen = procedureForm("station", setUp, $(".plan", setUp), { bench: "sim-pim", procedure: "tap" });
  liveChart("station", $("#station .live"));
  let sound = null;

  // A browser lets sound begin only on a key or a click.
  function prepareSound() {
    if (sound) return;
    const context = new AudioContext(), oscillator = new OscillatorNode(context), volume = new GainNode(context, { gain: 0 });
    oscillator.connect(volume).connect(context.destination);
    oscillator.start();
    sound = { context, oscillator, volume };
  }

  // The pitch rises an octave for every 10 dB, and is 880 Hz at the limit. Above the limit the tone turns harsh.
  function playTone(level) {
    const isOn = $("#sound").checked && state.running && level !== undefined;
    const over = isOn ? level - (state.limit_dbm ?? state.peak_dbm) : 0;
    const hertz = isOn ? 880 * 2 ** (Math.max(-25, Math.min(over, 15)) / 10) : 0;
    $("#sound").dataset.hertz = Math.round(hertz);
    if (!sound) return;
    sound.oscillator.type = over > 0 ? "square" : "sine";
    if (isOn) sound.oscillator.frequency.value = hertz;
    sound.volume.gain.value = isOn ? 0.12 : 0;
  }

  function showVerdict(word, text) {
    verdict.dataset.verdict = $("strong", verdict).textContent = word;
    $("span", verdict).textContent = text;
  }

  scan.onsubmit = async () => {
    if (serial.readOnly || !chosen.isReady()) return;
    prepareSound();
    serial.readOnly = true;
    if (serial.value.trim()) showVerdict("WAIT", serial.value); // the last part's verdict must not stand for this one
    const reply = await chosen.start({ serial: serial.value });
    if (show(scan, reply)) return;
    serial.readOnly = state.running;
    if (serial.value.trim()) showVerdict("NO TEST", serial.value);
    serial.select();
  };

  // A serial that comes during a test is for a part that cannot be on the bench yet.
  serial.onkeydown = (event) => {
    if (state.running && event.key.length === 1) show(scan, { error: "A test is going, so that serial was not taken. Scan it again once its part is connected." });
  };
  $("#station").addEventListener("opened", () => serial.focus());

  listeners.push((news, before) => {
    const isOurs = state.view === "station", hasEnded = !state.running && (before.running || before.number !== state.number);
    if (state.running || hasEnded) serial.readOnly = state.running;
    if (!isOurs) return;
    const isRecording = state.running && state.chart?.[0] === "time" && !state.cue.startsWith("Stop");
    if (news.points.length || !isRecording) playTone(isRecording ? news.points.at(-1).y : undefined);
    if (before.question && !state.question) serial.focus();
    if (state.rf === "lost") return before.running && showVerdict("NO TEST", "The server has gone.");
    if (state.running) showVerdict("TESTING", state.serial);
    if (state.running === before.running && !hasEnded) return;
    $("#station .result").innerHTML = state.result ?? "";
    $("#yield").textContent = state.lot?.headline ?? "";
    $("#station .parts").innerHTML = state.lot?.parts ?? "";
    const links = [state.run && reportLink(`${state.run}/report.html`, "Certificate"), state.lot && reportLink(state.lot.report, "The lot's summary")];
    $("#station .links").replaceChildren(...links.filter(Boolean));
    if (!hasEnded) return;
    showVerdict(state.verdict ?? "NO TEST", state.serial + (state.simulated ? " (simulated)" : ""));
    show(scan, { error: state.error });
    serial.value = state.run ? "" : state.serial;
    serial.focus();
    serial.select();
  });
}
