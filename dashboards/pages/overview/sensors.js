// Every wind speed, the weather, and whatever else has an alarm limit.

import { h } from "../../core/dom.js";
import { compassPoint, quantity, words } from "../../core/format.js";
import { doubt, freshValue, liveText } from "../../core/live.js";
import { card } from "../../core/parts.js";
import { channelTile } from "../../core/tiles.js";

const MOST_PLAIN_VALUES = 24;

const deviceOf = (channel) => channel.split(".")[0];

export function windDirection(page, channel) {
  function text({ live }) {
    const degrees = freshValue(live[channel]);
    if (degrees != null) return `${compassPoint(degrees)} ${quantity(degrees, "deg")}`;
    // A calm has no direction, and a stale speed has already said so.
    return live[channel] && !live[channel].stale && `direction ${doubt(live[channel])}`;
  }
  return channel && liveText(page, text, "small.muted");
}

/** `imported` names the devices that are filled from files, and so have no live values. */
export function sensorCards(page, history, imported) {
  const { channels, turbines, alarms, devices } = page.layout;
  const names = Object.keys(channels).filter((name) => !channels[name].is_waveform && !imported.includes(deviceOf(name)));
  const ofKind = (...kinds) => names.filter((name) => kinds.includes(channels[name].kind));
  const ofTurbines = (...keys) => Object.values(turbines).flatMap((turbine) => keys.map((key) => turbine[key]));

  const speeds = ofKind("wind_speed");
  const vaneOf = (speed) => ofKind("direction").find((name) => name === speed.replace(/speed(?=[^.]*$)/, "direction"));
  const loneVanes = ofKind("direction").filter((name) => !speeds.map(vaneOf).includes(name));
  // A thermometer beside an anemometer measures the air; one on a PLC is more likely in a machine.
  const inAir = (name) => speeds.map(deviceOf).includes(deviceOf(name)) || ofTurbines("temperature").includes(name);
  const weather = [...ofKind("temperature").filter(inAir), ...ofKind("pressure", "humidity"), ...loneVanes];
  const shown = [...speeds, ...weather, ...ofTurbines("wind_speed", "rotor_speed", "power")];
  const limited = Object.values(alarms).map((rule) => rule.channel);
  const watched = names.filter((name) => limited.includes(name) && !shown.includes(name));

  function sensorTile(name) {
    const { description, height_m: height, optional } = channels[name];
    const element = channelTile(page, history, name, {
      label: description || words(name.split(".")[1]),
      about: deviceOf(name) + (height == null ? "" : ` at ${quantity(height, "m")}`),
      beside: speeds.includes(name) && windDirection(page, vaneOf(name)),
    });
    element.title = devices[deviceOf(name)]?.description ?? "";
    // A model may or may not send an optional channel.
    if (optional) page.onLive(({ live }) => (element.hidden = !live[name]));
    return element;
  }

  function panel(title, members) {
    if (!members.length) return null;
    const element = card(title, h("div.tiles", members.map(sensorTile)));
    element.style.setProperty("--count", members.filter((name) => !channels[name].optional).length);
    if (members.every((name) => channels[name].optional)) {
      page.onLive(({ live }) => (element.hidden = !members.some((name) => live[name])));
    }
    return element;
  }

  if (!shown.length && !watched.length) return panel("Live values", names.slice(0, MOST_PLAIN_VALUES));
  return [panel("Wind speeds", speeds), panel("Weather", weather), panel("Other values with limits", watched)];
}
