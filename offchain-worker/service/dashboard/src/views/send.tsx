// Sending tokens.

import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { Field, Form, type Submit } from "../form.tsx";
import { about, moment } from "../format.ts";
import { type Query, go, href, useMember, usePoll } from "../hooks.ts";
import { Card, Choices, Facts, List, Loaded, Title } from "../parts.tsx";
import { call, onceSent, sentence } from "../peer.ts";
import type { SendQuote, Sent } from "../types.ts";

const REFRESH_MS = 500;
const TITLES: Record<Sent["status"], string> = { pending: "On its way", sent: "Sent", failed: "Not sent", unknown: "Not known" };

type Order = SendQuote & { all: boolean; earlier?: Sent };

/** Whether sending `amount`, or with none all, would take `sent` up. */
function isSame(sent: Sent, to: string, amount: string | null): boolean {
  return sent.stands && sent.to === to && (amount === null ? sent.all : sent.amount === amount);
}

function Confirm({ order, back }: { order: Order; back: () => void }): VNode {
  const { to, amount, fee, all, earlier } = order;
  const send = async (): Promise<void> => {
    // If the answer to an earlier press was lost, the second transfer is there already.
    const isMade = earlier && (await call("sends")).find((sent) => isSame(sent, to, all ? null : amount))?.send !== earlier.send;
    const sent = await onceSent(call("send", { to, amount, max_fee: fee, all, again: earlier !== undefined && !isMade }));
    go("send", { id: sent.send });
  };
  return (
    <Card title="Send this?" isStep>
      <Facts of={[["To", useMember().name(to)], ["Amount", `${amount} BAL`], ["Fee", `${fee} BAL`], ["Left", `${about(order.left)} BAL`], ["Public", "both accounts and the amount"]]} />
      {order.empties && <p class="warning">This empties your account. You need tokens to rebalance, to leave a link by force, and to collect a payment that is stuck.</p>}
      {order.to_is_new && <p class="warning">That account has no tokens yet. Make sure of its address, for nothing comes back.</p>}
      {earlier && <p class="warning">This would be a second transfer: <a href={href("send", { id: earlier.send })}>you sent the same</a> on {moment(earlier.time_ms)}.</p>}
      <Choices of={[{ label: earlier ? "Send it a second time" : "Send it", work: send, isPrimary: !earlier }, { label: "Back", work: async () => back() }]} />
    </Card>
  );
}

function Outcome({ sent }: { sent: Sent }): VNode {
  const isTold = sent.status === "sent" && sent.stands;
  useEffect(() => void (isTold && call("acknowledgeSend", sent.send).catch(() => null)), [isTold, sent.send]);
  return (
    <Card title={TITLES[sent.status]} isStep>
      <Facts of={[["To", useMember().name(sent.to)], ["Amount", `${sent.amount} BAL`], ["Fee", `${sent.fee} BAL`]]} />
      {sent.status === "pending" && <><progress aria-label="On its way" /><p>It is signed. Your peer submits it until block {sent.expiry}, also if you close this page.</p></>}
      {sent.reason && <p class="problem">{sentence(sent.reason)}</p>}
      {sent.status === "unknown" && <p class="warning">Your node has no record of the blocks that it could be in. Look at your balance before you send it again.</p>}
    </Card>
  );
}

export function Send({ query }: { query: Query }): VNode {
  const { name } = useMember();
  const [order, setOrder] = useState<Order>();
  const sends = usePoll(() => call("sends"), "", REFRESH_MS);
  const quote = (all: boolean): Submit => async (fields) => {
    const to = await fields.read("account");
    const amount = all ? null : await fields.read("amount");
    const earlier = (await call("sends")).find((sent) => isSame(sent, to, amount));
    setOrder({ ...(await call("quoteSend", to, amount)), all, earlier });
  };
  const shown = sends.data?.find((sent) => sent.send === query.id);
  return (
    <>
      <Title>Send tokens</Title>
      {shown && <Outcome sent={shown} />}
      {order && <Confirm order={order} back={() => setOrder(undefined)} />}
      {!order && !query.id && (
        <Card>
          <Form actions={{ "Show the fee": quote(false), "Send all…": quote(true) }}>
            <Field label="Contact or address" name="account" />
            <Field label="Amount in BAL" name="amount" />
          </Form>
        </Card>
      )}
      <Card title="What you have sent">
        <Loaded from={sends}>
          {(all) => (
            <List of={all.slice(0, 20)} empty="Nothing yet.">
              {(sent) => (
                <li key={sent.send}>
                  <div class="line">
                    <span><a href={href("send", { id: sent.send })}>To <bdi>{name(sent.to)}</bdi></a><span class="hint">{moment(sent.time_ms)}</span></span>
                    <span>{about(sent.amount)} BAL<span class="hint">{sent.status}</span></span>
                  </div>
                </li>
              )}
            </List>
          )}
        </Loaded>
      </Card>
    </>
  );
}
