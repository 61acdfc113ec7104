// One request: its way to a quote, the owner's signature, and the chain.

import type { VNode } from "preact";
import { about, money, terms, words } from "../format.ts";
import { type Member, type Query, href, useMember, usePoll } from "../hooks.ts";
import { Card, Choices, Facts, Loaded, Title } from "../parts.tsx";
import { call, onceSent, sentence } from "../peer.ts";
import type { Cost, Line, Request } from "../types.ts";
import { PayAgain } from "./payment.tsx";

const REFRESH_MS = 500;

const TITLES: Record<string, string> = {
  collecting: "Collecting responses",
  signing: "Borrowers and their lenders sign",
  bailout: "The landmark introduces lenders",
  ready: "Sign this?",
  pending: "Signed, and waiting for the chain",
  included: "Signed, and waiting for the chain",
  finalized: "Settled",
  failed: "The chain has refused it",
  cancelled: "Cancelled",
  expired: "Expired",
  empty: "Nobody agreed",
  quoted: "A dry run",
};

const NEGOTIATING = ["collecting", "signing", "bailout"];

function describe(line: Line, name: Member["name"]): string {
  const { borrower, lender, old_lender, payoff, skipped } = line;
  const end = skipped ? ` Skipped: ${words(skipped)}.` : "";
  if (!old_lender) return `${name(lender)} lends you up to ${line.terms.limit} ${line.terms.currency} at ${line.terms.rate}%.${end}`;
  const paid = { credit: `, whom you then owe that debt at ${payoff.rate ?? ""}%`, tokens: ", whom you pay in tokens", nothing: "" }[payoff.kind];
  return `${name(borrower)} owes you ${terms(line.terms)}, in place of ${name(old_lender)}${paid}.${end}`;
}

function Quote({ request, cost }: { request: Request; cost?: Cost }): VNode {
  const { name } = useMember();
  const { ask: { currency, transfer, borrow }, totals, rooms, lines } = request;
  const change = (room: "to_pay" | "to_be_paid"): string | undefined => rooms && `${about(rooms.before[room])} → ${money(rooms.after[room], currency)}`;
  const tokens = totals.tokens_paid === "0" ? "No limit, and no debt." : `Also the ${totals.tokens_paid} BAL that you pay in tokens.`;
  return (
    <>
      <ul class="list">{lines.map((line) => <li key={line.link}><bdi>{describe(line, name)}</bdi></li>)}</ul>
      <Facts
        of={[
          ["Room to pay", change("to_pay")],
          ["Room to be paid", change("to_be_paid")],
          ["You can lose", transfer && `up to ${money(totals.moved, currency)}, if these borrowers draw all and never repay`],
          ["Interest a year", transfer && `you earn ${about(totals.interest_earned)} and pay ${money(totals.interest_paid, currency)}`],
          ["Interest if drawn", borrow && `${money(totals.interest_if_drawn, currency)} a year`],
          ["Landmark's fee", borrow && `${totals.landmark_fee} BAL`],
          ["Chain's fee", cost && `${cost.chain_fee} BAL`],
          ["Deposit", cost && `${cost.deposit} BAL, returned when the links close`],
          ["Public", `Who deals with whom, any offer and the landmark's fee. ${tokens}`],
        ]}
      />
    </>
  );
}

function Decide({ request }: { request: Request }): VNode {
  const id = request.request_id;
  const priced = usePoll(() => call("cost", id), id, 5000);
  const isSigned = request.status === "failed";
  const sign = (): Promise<unknown> => onceSent(call("command", { command: "approve", request: id, submit: true }));
  const problem = priced.error ?? (priced.data?.shortage && sentence(priced.data.shortage));
  return (
    <>
      <Quote request={request} cost={priced.data} />
      {problem && <p class="problem" role="alert">{problem}</p>}
      <p class="soft">{isSigned ? "It is signed, and can still be written" : "You can sign"} until block {request.expiry}.</p>
      <Choices
        of={[
          priced.data && !problem && { label: isSigned ? "Submit it again" : "Sign it", work: sign, isPrimary: true },
          !isSigned && { label: "Cancel", work: () => call("command", { command: "cancel", request: id }) },
        ]}
      />
    </>
  );
}

function Shown({ request, payment }: { request: Request; payment?: string }): VNode {
  const { name } = useMember();
  const { request_id: id, status, open, reason, lines, declined, ask } = request;
  const isDue = open && (status === "ready" || status === "failed");
  const isNegotiating = NEGOTIATING.includes(status);
  return (
    <Card title={TITLES[status] ?? status} isStep>
      {reason && <p class="problem">{sentence(reason)}</p>}
      {open && !isDue && <progress aria-label="Under way" />}
      {status === "collecting" && <p>{request.responses} so far.</p>}
      {isDue && <Decide request={request} />}
      {!isDue && !isNegotiating && lines.length > 0 && <Quote request={request} />}
      {status === "empty" && <p>Nothing is signed, and it has cost nothing. Try {ask.transfer ? "a lower rate, or a larger amount" : "another landmark"}.</p>}
      {declined.slice(0, 20).map(({ account, reason }) => <p key={account} class="hint">No deal with <bdi>{name(account)}</bdi>: {reason}.</p>)}
      {isNegotiating && <Choices of={[{ label: "Cancel", work: () => call("command", { command: "cancel", request: id }) }]} />}
      {status === "finalized" && (payment ? <PayAgain id={payment} /> : <a href={href("links")}>See your links</a>)}
    </Card>
  );
}

export function RequestView({ query }: { query: Query }): VNode {
  const polled = usePoll(() => call("request", query.id), query.id, REFRESH_MS);
  return <><Title>Rebalancing</Title><Loaded from={polled}>{(request) => <Shown request={request} payment={query.payment} />}</Loaded></>;
}
