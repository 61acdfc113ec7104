// Beginning a payment, and asking for one.

import type { VNode } from "preact";
import { Field, Form, Select, type Submit } from "../form.tsx";
import { moment, money } from "../format.ts";
import { go, href, useMember, usePoll } from "../hooks.ts";
import { Card, List, Loaded, Title } from "../parts.tsx";
import { call } from "../peer.ts";
import type { Payment } from "../types.ts";

const HOUR_MS = 3_600_000;
const LIFETIMES: [string, string][] = [[String(HOUR_MS), "an hour"], [String(24 * HOUR_MS), "a day"], [String(30 * 24 * HOUR_MS), "30 days"]];

function Recent({ title, direction }: { title: string; direction: Payment["direction"] }): VNode {
  const { name } = useMember();
  const payments = usePoll(() => call("payments", 100));
  const party = ({ payee, payer }: Payment): string => (direction === "out" ? `To ${name(payee)}` : payer ? `From ${name(payer)}` : "Invoice");
  return (
    <Card title={title}>
      <Loaded from={payments}>
        {(all) => (
          <List of={all.filter((payment) => payment.direction === direction).slice(0, 20)} empty="None yet.">
            {(payment) => (
              <li key={payment.payment}>
                <div class="line">
                  <span>
                    <a href={href("payment", { id: payment.payment })}><bdi>{party(payment)}</bdi></a>
                    <span class="hint">{moment(payment.time_ms)} <bdi>{payment.memo}</bdi></span>
                  </span>
                  <span><bdi>{money(payment.amount, payment.currency)}</bdi><span class="hint">{payment.status}</span></span>
                </div>
              </li>
            )}
          </List>
        )}
      </Loaded>
    </Card>
  );
}

const begin: Submit = async (fields) => {
  go("payment", { id: (await call("pay", fields.text("invoice"), { approval: "ask" })).payment });
};

export function Pay(): VNode {
  return (
    <>
      <Title>Pay</Title>
      <Card>
        <Form actions={{ "Show the cost": begin }}>
          <Field label="Invoice" name="invoice" kind="long" hint="Paste its text, which a camera also reads from its QR code. Nothing is signed yet." />
        </Form>
      </Card>
      <Recent title="Your last payments" direction="out" />
    </>
  );
}

const bill: Submit = async (fields) => {
  const invoice = {
    amount: await fields.read("amount"),
    currency: await fields.read("currency"),
    memo: fields.text("memo"),
    expires_in_ms: Number(fields.text("lifetime")),
  };
  go("payment", { id: (await call("invoice", invoice)).payment });
};

export function GetPaid(): VNode {
  return (
    <>
      <Title>Get paid</Title>
      <Card>
        <Form actions={{ "Make the invoice": bill }}>
          <Field label="Amount" name="amount" />
          <Field label="Currency" name="currency" value={useMember().currency} />
          <Field label="What for" name="memo" hint="Whoever sees the invoice can read this." />
          <Select label="Open for" name="lifetime" options={LIFETIMES} />
        </Form>
      </Card>
      <Recent title="Your last invoices" direction="in" />
    </>
  );
}
