// A member at its page, who has a keyboard and nothing else.
// With SCREENSHOTS set to a folder, each view that is checked is saved there.

import assert from "node:assert/strict";
import axe from "axe-core";
import { type Browser, type Locator, type Page, chromium } from "playwright-core";

const MAX_TABS = 120;

export function launch(): Promise<Browser> {
  return chromium.launch({
    executablePath: process.env.CHROMIUM ?? "/usr/bin/chromium",
    args: ["--disable-background-networking", "--disable-component-update", "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
  });
}

export class Member {
  /** Errors of the page, and all that it has tried to load from elsewhere. */
  readonly problems: string[] = [];

  private constructor(readonly page: Page, readonly width: number) {}

  static async at(browser: Browser, url: string, width: number, colorScheme: "light" | "dark" = "light"): Promise<Member> {
    const page = await browser.newPage({ viewport: { width, height: 800 }, colorScheme });
    const member = new Member(page, width);
    page.setDefaultTimeout(90_000);
    page.on("pageerror", (error) => member.problems.push(error.message));
    page.on("request", (request) => new URL(request.url()).origin === new URL(url).origin || member.problems.push(request.url()));
    await page.goto(url);
    return member;
  }

  async sees(text: string | RegExp): Promise<string> {
    const found = this.page.getByText(text).filter({ visible: true }).first();
    return found.innerText().catch(async () => assert.fail(`no ${String(text)} in:\n${await this.page.locator("body").innerText()}`));
  }

  /** Waits for `text`, and then checks the whole view. */
  async checks(view: string, text: string | RegExp): Promise<void> {
    await this.sees(text);
    await this.page.getByText("Loading…").first().waitFor({ state: "hidden" });
    const folder = process.env.SCREENSHOTS;
    if (folder) await this.page.screenshot({ path: `${folder}/${this.width}-${view}.png`, fullPage: true });
    assert.equal(await this.page.evaluate("document.documentElement.scrollWidth"), this.width, `${view} scrolls sideways`);
    assert.equal(await this.page.locator("#app img, #app b, #app i").count(), 0, `text has become markup in ${view}`);

    if (!(await this.page.evaluate("'axe' in window"))) await this.page.evaluate(axe.source);
    const { violations } = await this.page.evaluate<axe.AxeResults>("axe.run()");
    const serious = violations.filter(({ impact }) => impact === "serious" || impact === "critical");
    assert.deepEqual(serious.map(({ id, nodes }) => `${view}: ${id} at ${nodes[0]?.html ?? ""}`), []);
  }

  private async tabTo(target: Locator): Promise<void> {
    await target.waitFor().catch(async () => assert.fail(`no ${String(target)} in:\n${await this.page.locator("body").innerText()}`));
    for (let presses = 0; presses < MAX_TABS; presses++) {
      if (await target.evaluate((element) => element === document.activeElement)) return;
      await this.page.keyboard.press("Tab");
    }
    assert.fail(`the keyboard does not reach ${String(target)}`);
  }

  /** A button or a link, in the card with that title if one is named. */
  async presses(name: string | RegExp, card?: string): Promise<void> {
    const place = card ? this.page.getByRole("region", { name: card }) : this.page.getByRole("main");
    await this.tabTo(place.getByRole("button", { name, exact: true }).or(place.getByRole("link", { name, exact: true })).first());
    await this.page.keyboard.press("Enter");
  }

  async opens(view: string): Promise<void> {
    const tab = (name: string): Locator => this.page.getByRole("navigation").getByRole("link", { name: new RegExp(`^${name}`) });
    const isInBar = await tab(view).isVisible();
    await this.tabTo(tab(isInBar ? view : "More"));
    await this.page.keyboard.press("Enter");
    if (!isInBar) await this.presses(view);
    await this.page.getByRole("heading", { level: 1, name: view, exact: true }).waitFor();
  }

  /** Types over what each field has, by its label. */
  async types(fields: Record<string, string>): Promise<void> {
    for (const [label, text] of Object.entries(fields)) {
      await this.tabTo(this.page.getByLabel(label, { exact: true }));
      await this.page.keyboard.press("Control+A");
      await this.page.keyboard.insertText(text);
    }
  }

  async picksNext(label: string): Promise<void> {
    await this.tabTo(this.page.getByLabel(label, { exact: true }));
    await this.page.keyboard.press("ArrowDown");
  }

  async saves(button: string): Promise<string> {
    const [download] = await Promise.all([this.page.waitForEvent("download"), this.presses(button)]);
    return Buffer.concat(await (await download.createReadStream()).toArray()).toString();
  }
}
