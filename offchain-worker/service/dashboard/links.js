// Links as a table and a graph, offers, and the history.

/** @import { Context, Entry, Link, Offer, Payoff } from "./peer.js" */
import { about, button, describe, element, show, table } from "./dom.js";

const MAX_DRAWN = 12;

/**
 * @param {Link} link
 * @returns {string}
 */
function onChain({ closing_until, has_contract, stage, leaving, not_posted, shortfall }) {
  if (shortfall) return `closed by force on an old state: ${shortfall} is still owed`;
  if (leaving && !closing_until) return `leaving by force: ${not_posted ?? "the close is being posted"}`;
  if (closing_until) return `closing by force after block ${String(closing_until)}`;
  if (has_contract) return stage === "open" ? "contract stored" : "contract is being closed";
  return stage === "open" ? "none: co-signed off the chain" : "none";
}

/**
 * @param {Link} link
 * @param {Context} context
 * @returns {Element | string}
 */
function state({ link, stage, frozen, proposal }, { act }) {
  if (!proposal) return frozen ? "frozen by a transfer" : stage;
  const what = `proposed: ${proposal.change}${proposal.terms ? `, ${describe(proposal.terms)}` : ""} `;
  const decline = button(proposal.by_me ? "Withdraw" : "Decline", link, () => act({ command: "decline", link }));
  const accept = button("Accept", `${link} ${proposal.commitment}`, () => act({ command: "accept", link, commitment: proposal.commitment }), true);
  return element("span", {}, what, proposal.by_me ? "" : accept, decline);
}

/**
 * Borrowers on the left and lenders on the right, so that every arrow points to who is owed.
 * @param {Link[]} links
 * @param {Context} context
 * @returns {Element}
 */
function graph(links, { name, me }) {
  const sides = [links.filter((link) => link.lender === me), links.filter((link) => link.borrower === me)];
  const height = 52 * Math.min(MAX_DRAWN, Math.max(...sides.map((side) => side.length))) + 30;
  /** @type {(x: number, y: number, label: string) => Element} */
  const box = (x, y, label) =>
    element("g", { transform: `translate(${String(x)} ${String(y)})` }, element("title", {}, label),
      element("rect", { x: -45, y: -16, width: 90, height: 32, rx: 16 }),
      element("text", { y: 4 }, label.length > 9 ? `${label.slice(0, 8)}…` : label));
  const parts = sides.flatMap((side, isLenders) => {
    const [x, drawn] = [isLenders ? 590 : 50, side.slice(0, MAX_DRAWN)];
    const more = element("text", { x, y: height - 2 }, side.length > MAX_DRAWN ? `and ${String(side.length - MAX_DRAWN)} more` : "");
    return [more, ...drawn.flatMap((link, index) => {
      const [y, middle] = [height / 2 + 52 * (index - (drawn.length - 1) / 2), height / 2];
      const d = isLenders ? ["M365", middle, "C400", middle, 385, y, 420, y, "H543"] : ["M95", y, "H220C255", y, 240, middle, 273, middle];
      return [
        element("path", { d: `${d.join(" ")} m-7 -5 l7 5 l-7 5`, class: isLenders ? "i-owe" : "owes-me" }),
        element("text", { x: isLenders ? 470 : 165, y: y - 7 }, `owes ${about(link.terms.owed)} at ${link.terms.rate}%`),
        box(x, y, name(isLenders ? link.lender : link.borrower)),
      ];
    })];
  });
  const label = "My borrowers on the left, and my lenders on the right";
  return element("svg", { viewBox: `0 0 640 ${String(height)}`, role: "img", "aria-label": label }, ...parts, box(320, height / 2, name(me)));
}

/**
 * @param {Link[]} all
 * @param {Context} context
 */
export function showLinks(all, context) {
  const links = all.filter((link) => link.stage === "open" || link.stage === "proposed" || link.has_contract === true || Boolean(link.shortfall));
  links.sort((a, b) => context.name(a.borrower).localeCompare(context.name(b.borrower)) || context.name(a.lender).localeCompare(context.name(b.lender)));
  const rows = links.map((link) => [context.name(link.borrower), context.name(link.lender), describe(link.terms), state(link, context), onChain(link)]);
  show("link-table", table(["Borrower", "owes lender", "Owed of limit", "State", "On the chain"], rows, "No links yet. Propose one with `ballast link open`."));
  const open = links.filter((link) => link.stage === "open");
  show("link-graph", open.length > 0 ? graph(open, context) : "");
}

/**
 * @param {{ offers: Offer[], payoffs: Payoff[] }} open
 * @param {Context} context
 */
export function showOffers({ offers, payoffs }, { name, act }) {
  /** @type {(key: string, command: object, canTake: boolean) => Element} */
  const choice = (key, command, canTake) =>
    element("span", {}, canTake ? button("Take", key, () => act({ ...command, take: true }), true) : "", button("Leave", key, () => act({ ...command, take: false })));
  const offerRows = offers.map(({ request_id: request, requestor, amount, currency, rate, deadline_ms, fits, taken }) => [
    name(requestor),
    `${amount} ${currency} at ${rate}%`,
    new Date(deadline_ms).toLocaleTimeString(),
    fits ? `moving ${describe(fits.terms)} saves ${about(fits.yearly_saving)} a year` : "no link fits at a lower rate",
    taken === null ? choice(request, { command: "answer_offer", request }, fits !== null) : taken ? "taken" : "left",
  ]);
  show("offer-table", table(["From", "Takes over", "Open until", "For you", "Answer"], offerRows, "No offer is open."));
  const payoffRows = payoffs.map(({ id, requestor, link, terms }) => [name(requestor), describe(terms), name(link.borrower), choice(id, { command: "answer_payoff", question: id }, true)]);
  show("payoff-table", table(["From", "would owe you", "in place of", "Answer"], payoffRows, "No borrower of yours is waiting to move."));
}

/**
 * @param {Entry[]} entries
 * @param {Context} context
 */
export function showHistory(entries, { name }) {
  const rows = entries.map(({ time_ms, borrower, lender, change, detail, terms }) =>
    [new Date(time_ms).toLocaleString(), name(borrower), name(lender), detail ? `${change}: ${detail}` : change, describe(terms)]);
  const older = entries.length < 100 ? "" : element("p", {}, "`ballast history` has the older lines.");
  show("history-table", table(["When", "Borrower", "owes lender", "What", "Owed of limit"], rows, "Nothing has happened yet."), older);
}
