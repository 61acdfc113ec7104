// The peer's RPC, and the shapes of its answers. Amounts stay decimal strings throughout.

/**
 * @typedef {{ currency: string, limit: string, owed: string, rate: string }} Terms
 * @typedef {{ change: string, detail?: string, by_me: boolean, terms: Terms | null, commitment: string }} Proposal
 * @typedef {{ link: string, borrower: string, lender: string, terms: Terms, stage: string, proposal: Proposal | null,
 *   has_contract?: boolean, frozen?: boolean, closing_until?: number | null, leaving?: boolean,
 *   not_posted?: string | null, shortfall?: string | null }} Link
 * @typedef {{ borrower: string, lender: string, terms: Terms, old_lender: string | null,
 *   payoff: { kind: string, rate?: string }, fee: string, skipped: string | null }} Line
 * @typedef {Record<"moved" | "borrowed" | "interest_earned" | "interest_paid" | "interest_if_drawn" | "tokens_paid" | "landmark_fee", string>} Totals
 * @typedef {{ request_id: string, status: string, block?: number, reason?: string, responses: number, expiry: number,
 *   ask: { currency: string, transfer: { amount: string } | null, borrow: string | null },
 *   lines: Line[], declined: { account: string, reason: string }[], totals: Totals }} Request
 * @typedef {{ chain_fee: string, deposit: string }} Cost
 * @typedef {{ request_id: string, requestor: string, amount: string, currency: string, rate: string, deadline_ms: number,
 *   taken: boolean | null, fits: { terms: Terms, yearly_saving: string } | null }} Offer
 * @typedef {{ id: string, requestor: string, link: { borrower: string }, terms: Terms }} Payoff
 * @typedef {{ time_ms: number, borrower: string, lender: string, change: string, detail?: string, terms: Terms }} Entry
 * @typedef {{ account: string, block: number, trouble: string | null, wrong_clock: string | null, counts: { connections: number },
 *   names: Record<string, string> }} Info
 * @typedef {{ info: Info, links: Link[], requests: Request[], offers: { offers: Offer[], payoffs: Payoff[] },
 *   history: Entry[], cost: Cost, command: unknown }} Methods
 * @typedef {{ name: (address: string) => string, act: (command: object) => void, me: string }} Context
 */

/** Moves a token out of the address bar, where it would end up in bookmarks and screenshots. */
export function takeToken() {
  if (/^#[\w-]{32,}$/.test(location.hash)) {
    sessionStorage.setItem("token", location.hash.slice(1));
    history.replaceState(null, "", "#links");
  }
}

/**
 * @template {keyof Methods} M
 * @param {M} method
 * @param {unknown[]} params
 * @returns {Promise<Methods[M]>}
 */
export async function call(method, ...params) {
  const response = await fetch("/", {
    method: "POST",
    headers: { "Content-Type": "application/json", Authorization: `Bearer ${sessionStorage.getItem("token") ?? ""}` },
    body: JSON.stringify({ jsonrpc: "2.0", id: 1, method: `peer_${method}`, params }),
  }).catch(() => {
    throw new Error("The peer is out of reach. This page keeps trying.");
  });
  if (response.status === 401) {
    throw new Error("This page needs the peer's token. Open the address that `ballast peer info` prints.");
  }
  /** @type {{ result: Methods[M], error?: { message: string, data?: string } }} */
  const { result, error } = await response.json();
  if (error) throw new Error(error.data?.replace(/ at line .*/, "") ?? error.message);
  return result;
}
