// Follows the board. The stream only says that something has changed: the server holds the state.

const LEAST_BETWEEN_REFRESHES = 250;
const LOOK_ANYWAY_AFTER = 5000;
const ANSWER_WITHIN = 10_000;
const QUIET_TOO_LONG = 5 * MINUTE;

// Without the URL's own user and password, which fetch() refuses.
const api = (path) => new URL(`api/v1/${path}`, location.origin + location.pathname);

async function get(...parts) {
  const url = api(parts.map(encodeURIComponent).join("/"));
  const response = await fetch(url, { signal: AbortSignal.timeout(ANSWER_WITHIN) }).catch(() => null);
  if (!response) throw new Error("The board does not answer.");
  const body = await response.json();
  if (!response.ok) throw new Error(`The board says: ${body.error}.`);
  return body;
}

const page = new Page({
  products: () => get("products"),
  product: (code) => get("products", code),
  day: (code, date) => get("products", code, "days", date),
});
const EVERYTHING = Symbol("every product");
let changed = new Set([EVERYTHING]);
let stream = null;
let wake = () => {};

function listen(cursor) {
  const notice = (what) => {
    changed.add(what);
    wake();
  };
  stream = new EventSource(api(`events?after=${cursor}`));
  stream.addEventListener("message", ({ data }) => notice(JSON.parse(data).product));
  stream.addEventListener("reset", () => notice(EVERYTHING));
  stream.addEventListener("error", () => {
    hangUp();
    setTimeout(() => wake(), 1000);
  });
}

function hangUp() {
  stream?.close();
  stream = null;
  changed.add(EVERYTHING);
}

function showLink(stale, warnings = []) {
  // A board that is well would otherwise show a dead feed as an open market.
  const quiet = Date.now() - Date.parse(page.product?.published_at);
  const isSilent = page.product?.session === "open" && quiet > QUIET_TOO_LONG;
  const silence = `Nothing from ${page.product?.product} for ${span(quiet)}`;
  $("#link").textContent = stale.length ? "Not live" : isSilent ? silence : "Live";
  $("#link").className = stale.length ? "bad" : isSilent ? "warn" : "good";
  document.body.classList.toggle("stale", stale.length > 0);
  page.warn([...stale, ...(stale.length && page.product ? ["What is shown may be out of date."] : []), ...warnings]);
}

async function look() {
  const seen = changed;
  changed = new Set();
  const list = await page.refresh((code) => !seen.has(EVERYTHING) && !seen.has(code));
  // A browser has six connections to a host, so a hidden tab gives its own up.
  if (document.hidden) hangUp();
  else if (!stream) listen(list.cursor);
  const products = Object.values(list.products);
  showLink(
    list.stale.map((reason) => `The board is not keeping up with Kafka: ${reason}.`),
    products
      .filter((each) => each.missed_events)
      .map((each) => `${each.product} lacks ${count(each.missed_events, "event")}, so its state may be wrong.`),
  );
  const loud = products.filter((each) => ["bad", "warn"].includes(statusOf(each).tone));
  document.title = [...loud.map((each) => `${each.product} ${statusOf(each).text.toLowerCase()}`), "pitwatch"].join(" · ");
}

async function follow() {
  document.addEventListener("visibilitychange", () => wake());
  addEventListener("hashchange", () => wake());
  for (;;) {
    let patience = LOOK_ANYWAY_AFTER;
    await look().catch((error) => {
      hangUp();
      showLink([error.message]);
      patience = 1000;
    });
    await new Promise((done) => setTimeout(done, LEAST_BETWEEN_REFRESHES));
    if (stream && changed.size) continue;
    await new Promise((done) => setTimeout((wake = done), patience));
  }
}

follow();
