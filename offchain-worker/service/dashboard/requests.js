// The form that starts a request, and each request with its progress and its quote.

/** @import { Context, Cost, Line, Request } from "./peer.js" */
import { about, button, describe, element, show, table } from "./dom.js";
import { call } from "./peer.js";

const STEPS = ["collecting", "signing", "bailout", "ready", "pending", "included", "finalized"];
const MAX_SHOWN = 10;

/** @type {Map<string, Cost>} */
const costs = new Map();

/**
 * @param {HTMLFormElement} form
 * @param {Record<string, string>} names
 * @returns {object} The command that the form asks for.
 */
export function readForm(form, names) {
  const data = new FormData(form);
  /** @type {(name: string) => string | null} */
  const field = (name) => {
    const value = data.get(name);
    return (typeof value === "string" && value.trim()) || null;
  };
  const [amount, rate, landmark] = [field("amount"), field("rate"), field("landmark")];
  if ((amount === null) !== (rate === null)) throw new Error("To win links, give both an amount and a rate.");
  return {
    command: "rebalance",
    currency: field("currency"),
    transfer: amount && { amount, rate },
    borrow: field("borrow"),
    landmark: new Map(Object.entries(names)).get(landmark ?? "") ?? landmark,
    max_rate: field("max_rate"),
    max_fee: field("max_fee"),
    window_ms: 1000 * Number(field("window")),
    expiry_blocks: null,
  };
}

/**
 * @param {Request} request
 * @returns {string}
 */
function progress({ status, responses, block, reason, expiry }) {
  /** @type {Record<string, string>} */
  const words = {
    collecting: `${String(responses)} responses so far`,
    signing: "borrowers and old lenders sign",
    bailout: "the landmark introduces lenders",
    ready: `sign before block ${String(expiry)}`,
    pending: "signed, and waiting for the chain",
    included: "in a block that is not final yet",
    finalized: `in block ${String(block)}`,
    empty: "nobody agreed, and nothing is written",
  };
  const detail = reason ?? words[status];
  return detail ? `${status}: ${detail}` : status;
}

/**
 * @param {Line} line
 * @param {Context} context
 * @returns {string}
 */
function how({ skipped, old_lender, payoff, fee }, { name }) {
  if (skipped) return `skipped: ${skipped.replaceAll("_", " ")}`;
  if (!old_lender) return `loan, for a fee of ${fee} BAL`;
  const paid = payoff.rate ? `, whom you then owe the debt at ${payoff.rate}%` : payoff.kind === "tokens" ? ", who is paid in tokens" : "";
  return `moves from ${name(old_lender)}${paid}`;
}

/**
 * @param {Request} request
 * @param {Cost | undefined} cost
 * @returns {Element}
 */
function figures({ ask: { currency, transfer, borrow }, totals }, cost) {
  const tokens = totals.tokens_paid === "0" ? "no limit or debt is" : `so are the ${totals.tokens_paid} BAL that you pay in tokens`;
  const rows = [
    ["Links won", transfer && `${totals.moved} of ${transfer.amount} ${currency}`],
    ["Interest a year", transfer && `you earn ${about(totals.interest_earned)} and pay ${about(totals.interest_paid)} ${currency}`],
    ["New credit", borrow && `${totals.borrowed} of ${borrow} ${currency}, which costs ${about(totals.interest_if_drawn)} a year if drawn`],
    ["Landmark fee", borrow && `${totals.landmark_fee} BAL`],
    ["Chain fee", cost && `${about(cost.chain_fee)} BAL`],
    ["Deposit", cost && `${cost.deposit} BAL, returned when the links close`],
    ["Public", `who deals with whom, the offer and the landmark's fee are; ${tokens}`],
  ];
  return element("dl", {}, ...rows.flatMap(([term, value]) => (term && value ? [element("dt", {}, term), element("dd", {}, value)] : [])));
}

/**
 * @param {Request} request
 * @param {Context} context
 * @returns {Promise<Element>}
 */
async function card(request, context) {
  const { request_id: id, status, lines, declined } = request;
  const [step, { name, act }] = [STEPS.indexOf(status), context];
  const article = element("article", {}, element("h3", {}, `${id.slice(0, 10)} ${progress(request)}`));
  if (step >= 0) article.append(element("progress", { value: step + 1, max: STEPS.length, "aria-label": status }));
  if (status === "ready" && !costs.has(id)) {
    await call("cost", id).then((cost) => costs.set(id, cost), (/** @type {unknown} */ error) => article.append(element("p", { role: "alert" }, String(error))));
  }
  if (lines.length > 0) {
    const rows = lines.map((line) => [name(line.borrower), name(line.lender), describe(line.terms), how(line, context)]);
    article.append(table(["Borrower", "owes lender", "Owed of limit", "How"], rows, ""), figures(request, costs.get(id)));
  }
  article.append(...declined.map(({ account, reason }) => element("p", {}, `No deal with ${name(account)}: ${reason}.`)));
  if (status === "ready" && costs.has(id)) article.append(button("Sign and submit", id, () => act({ command: "approve", request: id, submit: true }), true));
  if (step >= 0 && step <= STEPS.indexOf("ready")) article.append(button("Cancel", id, () => act({ command: "cancel", request: id })));
  return article;
}

/**
 * @param {Request[]} requests
 * @param {Context} context
 * @returns {Promise<void>}
 */
export async function showRequests(requests, context) {
  const cards = await Promise.all(requests.slice(0, MAX_SHOWN).map((request) => card(request, context)));
  show("requests", ...(cards.length > 0 ? cards : [element("p", { class: "empty" }, "No requests yet.")]));
}
