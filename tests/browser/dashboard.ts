// Drives the dashboards of two running peers in headless Chromium. `tests/e2e/clients.rs` starts them.
// Arguments: the requestor's address, that of a borrower with no policy, and a name with markup in it.
// With SCREENSHOTS set to a folder, it saves a picture of each view there.

import assert from "node:assert/strict";
import { type Page, chromium } from "playwright-core";

const [requestorUrl = "", borrowerUrl = "", markup = ""] = process.argv.slice(2);
const browser = await chromium.launch({
  executablePath: process.env.CHROMIUM ?? "/usr/bin/chromium",
  args: ["--disable-background-networking", "--disable-component-update", "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
});
const problems: string[] = [];

async function open(url: string): Promise<Page> {
  const page = await browser.newPage({ viewport: { width: 1040, height: 640 } });
  page.setDefaultTimeout(90_000);
  page.on("pageerror", (error) => problems.push(error.message));
  page.on("request", (request) => new URL(request.url()).origin === new URL(url).origin || problems.push(request.url()));
  await page.goto(url);
  return page;
}

async function sees(page: Page, text: string | RegExp, picture?: string): Promise<void> {
  await page.getByText(text).filter({ visible: true }).first().waitFor();
  if (picture && process.env.SCREENSHOTS) await page.screenshot({ path: `${process.env.SCREENSHOTS}/${picture}.png`, fullPage: true });
}

/** Reaches a link or button with the Tab key alone, and presses Enter. */
async function press(page: Page, label: string): Promise<void> {
  await sees(page, new RegExp(`^${label}$`));
  for (let presses = 0; presses < 60; presses++) {
    await page.keyboard.press("Tab");
    if (await page.locator("a:focus, button:focus").filter({ hasText: label }).count()) return page.keyboard.press("Enter");
  }
  assert.fail(`the keyboard does not reach ${label}`);
}

try {
  await sees(await open(requestorUrl.replace(/#.*/, "")), "needs the peer's token", "no-token");
  const [requestor, borrower] = [await open(requestorUrl), await open(borrowerUrl)];
  await sees(requestor, "200 of 200 BAL at 9%");
  assert(!requestor.url().includes(new URL(requestorUrl).hash), "the token leaves the address bar");
  await press(borrower, "Offers");
  await sees(borrower, "No offer is open", "empty");

  await press(requestor, "Rebalance");
  for (const [label, value] of Object.entries({ Amount: "-200", "Rate (% a year)": "5", Borrow: "100", Landmark: "Landmark" })) {
    await requestor.getByLabel(label, { exact: true }).fill(value);
  }
  await press(requestor, "Get a quote");
  await sees(requestor, "must not be negative", "refusal");
  await requestor.getByLabel("Amount").fill("200");
  await press(requestor, "Get a quote");
  await sees(borrower, /saves [\d.]+ a year/, "offers");
  await press(borrower, "Take");
  await sees(requestor, /collecting: 2 responses/);
  await sees(requestor, "returned when the links close", "quote");
  await press(requestor, "Sign and submit");
  await sees(requestor, /finalized: in block \d+/, "finalized");

  await press(requestor, "History");
  await sees(requestor, "opened: transfer", "history");
  await press(requestor, "Links");
  await sees(requestor, "contract stored", "links");
  await sees(requestor, markup);
  assert.equal(await requestor.locator("main img, main b").count(), 0);
  await requestor.setViewportSize({ width: 360, height: 640 });
  for (const view of ["Rebalance", "Offers", "History", "Links"]) {
    await press(requestor, view);
    await sees(requestor, "finalized to block", `narrow-${view}`);
    assert.equal(await requestor.evaluate("document.documentElement.scrollWidth"), 360, view);
  }
  await requestor.context().setOffline(true);
  await sees(requestor, "out of reach", "offline");
  assert.deepEqual(problems, []);
} finally {
  await browser.close();
}
