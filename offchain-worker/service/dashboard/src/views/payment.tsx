// One payment, from its invoice to its receipt, at either end.

import type { VNode } from "preact";
import { about, moment } from "../format.ts";
import { type Query, href, useMember, usePoll } from "../hooks.ts";
import { Card, Choices, Copyable, Facts, Loaded, Qr, Title, download } from "../parts.tsx";
import { call, onceSent, sentence } from "../peer.ts";
import type { Payment } from "../types.ts";

const REFRESH_MS = 500;

const REMEDIES: Record<string, string> = {
  payee_has_no_room: "The payee has to get more room, or ask for less.",
  no_route: "Try again later, ask for a smaller invoice, or open a link with the payee.",
  expired: "Ask the payee for a new invoice.",
  not_open: "Ask the payee whether it still wants to be paid.",
  payee_silent: "Ask the payee to start its peer.",
  may_be_paid: "Ask the payee before you pay it again.",
};

interface Props {
  payment: Payment;
}

function Terms({ payment }: Props): VNode {
  const { name } = useMember();
  const { amount, currency, fee, memo, links, status, direction, payer } = payment;
  const debts = links.map(({ side, owed, with: other }): [string, string] => [
    "Afterwards",
    side === "borrower" ? `you owe ${name(other)} ${about(owed)} ${currency}` : `${name(other)} owes you ${about(owed)} ${currency}`,
  ]);
  const isCharged = status !== "failed";
  return (
    <Facts
      of={[
        direction === "out" ? ["To", name(payment.payee)] : ["From", payer && name(payer)],
        ["Amount", `${amount} ${currency}`],
        ["For", memo],
        ["Fee", isCharged && fee && `${fee} ${currency}`],
        ...(isCharged ? debts : []),
        ["Open until", status === "open" && moment(payment.expires_ms)],
      ]}
    />
  );
}

function Open({ payment }: Props): VNode {
  const { amount, currency } = payment;
  const room = usePoll(() => call("advice", "receive", currency, amount), payment.payment, 5000).data;
  return (
    <Card title="Waiting to be paid" isStep>
      <Terms payment={payment} />
      {room && room.missing !== "0" && (
        <p class="warning">
          You can be paid {about(room.room)} {currency} only. <a href={href("rebalance", { for: "receive", amount, currency })}>Get room to be paid</a>
        </p>
      )}
      {payment.uncovered && <p class="warning">You have no tokens and no watchtower. If a payer stops half way, it can hold your receipt while you are not paid.</p>}
      <Qr what="invoice" text={payment.invoice} />
      <Copyable what="invoice" text={payment.invoice} />
      <Choices of={[{ label: "Withdraw the invoice", work: () => call("cancelPayment", payment.payment) }]} />
    </Card>
  );
}

function Quoted({ payment }: Props): VNode {
  const { payment: id, quote } = payment;
  return (
    <Card title="Pay this?" isStep>
      <Terms payment={payment} />
      {payment.from_before_start && <p class="warning">This invoice is older than your peer's last start. If that was from a backup, make sure that you have not paid it.</p>}
      <Choices
        key={quote}
        of={[
          { label: "Pay it", work: () => onceSent(call("approvePayment", id, quote)), isPrimary: true },
          { label: "Cancel", work: () => call("cancelPayment", id) },
        ]}
      />
    </Card>
  );
}

function Failed({ payment }: Props): VNode {
  const { cause = "", needed, currency, direction, invoice } = payment;
  const again = cause === "may_be_paid";
  const canRetry = direction === "out" && cause !== "expired";
  const retry = (): Promise<unknown> => call("pay", invoice, { approval: "ask", again });
  return (
    <Card title={cause === "unsettled" ? "Not paid in full" : "Not paid"} isStep>
      <p class="problem">{sentence(payment.reason ?? "")} {direction === "out" && REMEDIES[cause]}</p>
      <Terms payment={payment} />
      <div class="buttons">
        {needed && <a class="button primary" href={href("rebalance", { for: "pay", amount: needed, currency, payment: payment.payment })}>Get room to pay</a>}
        {canRetry && <Choices of={[{ label: again ? "Pay it all the same" : "Try again", work: retry }]} />}
      </div>
    </Card>
  );
}

function Paid({ payment }: Props): VNode {
  const save = async (): Promise<void> => download("receipt.json", "application/json", [JSON.stringify(await call("receipt", payment.payment), null, 2)]);
  return (
    <Card title="Paid" isStep>
      <Terms payment={payment} />
      <Choices of={[{ label: "Save the receipt", work: save }]} />
    </Card>
  );
}

function UnderWay({ payment }: Props): VNode {
  const isCommitted = payment.status === "committed";
  return (
    <Card title={payment.status === "searching" ? "Looking for a route" : "Under way"} isStep>
      <Terms payment={payment} />
      <progress aria-label="Under way" />
      {isCommitted && payment.direction === "out" && <p>It is committed. By block {payment.expiry} it is paid or void. Do not pay another way before that.</p>}
      {!isCommitted && <Choices of={[{ label: "Cancel", work: () => call("cancelPayment", payment.payment) }]} />}
    </Card>
  );
}

function Unknown({ payment }: Props): VNode {
  return (
    <Card title="Not known" isStep>
      <p class="warning">Your peer was restored from a backup, and has lost how this ended. Ask the other party.</p>
      <Terms payment={payment} />
    </Card>
  );
}

const STAGES: Record<Payment["status"], (props: Props) => VNode> = {
  open: Open,
  searching: UnderWay,
  quoted: Quoted,
  locking: UnderWay,
  committed: UnderWay,
  paid: Paid,
  failed: Failed,
  unknown: Unknown,
};

export function PaymentView({ query }: { query: Query }): VNode {
  const polled = usePoll(() => call("payment", query.id), query.id, REFRESH_MS);
  return (
    <>
      <Title>{polled.data?.direction === "in" ? "Invoice" : "Payment"}</Title>
      <Loaded from={polled}>
        {(payment) => {
          const Stage = STAGES[payment.status];
          return <Stage payment={payment} />;
        }}
      </Loaded>
    </>
  );
}

/** The way back to a payment that has failed for want of room. */
export function PayAgain({ id }: { id: string }): VNode {
  const payAgain = async (): Promise<void> => {
    await call("pay", (await call("payment", id)).invoice, { approval: "ask" });
    location.hash = href("payment", { id });
  };
  return <Choices of={[{ label: "Back to the payment", work: payAgain, isPrimary: true }]} />;
}
