// The optional sound, repeated while something needs an operator.

import { h, setText } from "../core/dom.js";
import { preference } from "../core/state.js";

const REPEAT_MS = 3000;

/** Returns { button, set(sounding) }; call `set` often. */
export function horn() {
  const choice = preference("sound", "off");
  const button = h("button.small", { onclick: toggle });
  let audio;
  let soundedAt = -Infinity;

  // A browser stays silent until the page has been touched, and the button must not claim otherwise.
  const blocked = () => navigator.userActivation?.hasBeenActive === false;

  function beep() {
    soundedAt = performance.now();
    audio ??= new AudioContext();
    const [tone, volume] = [new OscillatorNode(audio, { frequency: 880 }), new GainNode(audio, { gain: 0.2 })];
    tone.frequency.setValueAtTime(660, audio.currentTime + 0.2);
    tone.connect(volume).connect(audio.destination);
    tone.onended = () => volume.disconnect();
    tone.start();
    tone.stop(audio.currentTime + 0.4);
  }

  function label() {
    setText(button, choice.get() === "off" ? "Sound off" : blocked() ? "Click to allow sound" : "Sound on");
  }

  function toggle() {
    choice.set(button.textContent === "Sound on" ? "off" : "on");
    if (choice.get() === "on") beep();
    label();
  }

  function set(sounding) {
    if (!button.matches(":active")) label();
    if (sounding && choice.get() === "on" && !blocked() && performance.now() - soundedAt > REPEAT_MS) beep();
  }

  return { button, set };
}
