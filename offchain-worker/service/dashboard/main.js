// Keeps the view that is open up to date.

/** @import { Context, Info } from "./peer.js" */
import { byId, element, show } from "./dom.js";
import { showHistory, showLinks, showOffers } from "./links.js";
import { call, takeToken } from "./peer.js";
import { readForm, showRequests } from "./requests.js";

const REFRESH_MS = 700;

/** @type {Map<string, (context: Context) => Promise<void>>} */
const VIEWS = new Map([
  ["links", async (context) => showLinks(await call("links"), context)],
  ["rebalance", async (context) => showRequests(await call("requests"), context)],
  ["offers", async (context) => showOffers(await call("offers"), context)],
  ["history", async (context) => showHistory(await call("history"), context)],
]);

/** @type {Info["names"]} */
let names = {};

/**
 * @param {string} id
 * @param {unknown} problem Nothing hides the place.
 */
function alertAt(id, problem) {
  show(id, problem instanceof Error ? problem.message : "");
  byId(id).hidden = !problem;
}

/**
 * @param {() => object} command
 * @returns {Promise<void>}
 */
async function send(command) {
  try {
    await call("command", command());
    alertAt("refusal", null);
  } catch (error) {
    alertAt("refusal", error);
    byId("refusal").scrollIntoView({ block: "nearest" });
  }
  await refresh();
}

/** @returns {Promise<void>} */
async function refresh() {
  takeToken();
  const open = VIEWS.has(location.hash.slice(1)) ? location.hash.slice(1) : "links";
  for (const view of VIEWS.keys()) {
    byId(`${view}-view`).hidden = view !== open;
    document.querySelector(`nav a[href="#${view}"]`)?.setAttribute("aria-current", view === open ? "page" : "false");
  }
  try {
    const info = await call("info");
    names = info.names;
    const known = new Map(Object.entries(names).map(([name, address]) => [address, name]));
    /** @type {Context["name"]} */
    const name = (address) => known.get(address) ?? (address === info.account ? "you" : `${address.slice(0, 6)}…${address.slice(-6)}`);
    show("who", `${name(info.account)} · finalized to block ${String(info.block)} · ${String(info.counts.connections)} peers`);
    show("names", ...Object.keys(names).map((value) => element("option", { value })));
    await VIEWS.get(open)?.({ name, me: info.account, act: (command) => void send(() => command) });
    for (const part of document.querySelectorAll("nav, main")) part.removeAttribute("hidden");
    const trouble = info.trouble && `The peer signs nothing, and what you see may be out of date: ${info.trouble}.`;
    const notice = trouble ?? (info.wrong_clock && `Note: ${info.wrong_clock}.`);
    alertAt("problem", notice && new Error(notice));
  } catch (error) {
    show("who", "Not connected");
    alertAt("problem", error);
  }
}

byId("ask").addEventListener("submit", (event) => {
  event.preventDefault();
  void send(() => readForm(/** @type {HTMLFormElement} */ (byId("ask")), names));
});
addEventListener("hashchange", () => {
  alertAt("refusal", null);
  void refresh();
});
for (;;) {
  await refresh();
  await new Promise((resume) => setTimeout(resume, REFRESH_MS));
}
