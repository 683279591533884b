// Steer through the gates. Each command moves the car by one lane.

import { Card } from "./card.js";
import { everySecond, notify, sessions } from "./page.js";
import { drawRoad } from "./road.js";

// A command takes a person two or three seconds.
const SECONDS_PER_GATE = 8;
const KEYS = { ArrowLeft: "left", ArrowRight: "right" };

const query = new URLSearchParams(location.search);
const user = query.get("user") ?? "";
const steering = new Map([
  [query.get("left") ?? "left", -1],
  [query.get("right") ?? "right", 1],
]);
const road = document.querySelector("#road");
const race = { time: 0, lane: 0, position: 0, gates: [], passed: 0, missed: 0, caption: "" };

function steer(command) {
  race.lane = Math.max(-1, Math.min(1, race.lane + (steering.get(command) ?? 0)));
  road.dataset.lane = race.lane;
}

function advance(seconds) {
  race.time += seconds;
  race.position += (race.lane - race.position) * Math.min(1, 6 * seconds);
  race.gates = race.gates.filter((gate) => gate.time > race.time - 1);
  while (race.gates.length < 3) {
    const last = race.gates.at(-1) ?? { time: race.time, lane: 0 };
    const lane = last.lane ? 0 : Math.sign(Math.random() - 0.5);
    race.gates.push({ time: last.time + SECONDS_PER_GATE, lane });
  }
  for (const gate of race.gates.filter((each) => each.time <= race.time && !("passed" in each))) {
    gate.passed = gate.lane === race.lane;
    race[gate.passed ? "passed" : "missed"]++;
  }
}

function run(before) {
  requestAnimationFrame((now) => {
    advance(Math.min(0.1, Math.max(0, now - before) / 1000));
    drawRoad(road, race);
    run(now);
  });
}

/** In `bciserve demo --open`, the keys set what the simulated person imagines. */
function lendKeys() {
  let intent;
  let sending = Promise.resolve();
  const imagine = (wanted) => {
    if (intent === (intent = wanted)) return;
    race.caption = `Imagining: ${wanted}`;
    sending = sending.then(() => fetch("/v1/demo/intent", { method: "PUT", body: wanted }).catch(() => {}));
  };
  addEventListener("keydown", ({ key }) => KEYS[key] && imagine(KEYS[key]));
  addEventListener("keyup", ({ key }) => KEYS[key] === intent && imagine("rest"));
  addEventListener("blur", () => imagine("rest"));
  imagine("rest");
}

document.querySelector("#help").textContent = query.has("keys")
  ? "Hold ← or → to set what a simulated person imagines."
  : `Steer through the gates with the commands ${[...steering.keys()].join(" and ")}.`;
if (query.has("keys")) lendKeys();
run(performance.now());

let card;
everySecond(async () => {
  if (!user) return notify("Add ?user=NAME to the address.");
  const found = await sessions(user);
  if (found) notify(found.length ? "" : `Waiting for a session of ${user}.`);
  if (!found?.length) return;
  card ??= new Card(user, steer);
  card.update(found[0]);
  document.querySelector("main").append(card.root);
});
