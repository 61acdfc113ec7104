// From what a member wants to be able to do, to the request that gets it the room.

import type { VNode } from "preact";
import { Field, Form, Select, type Submit } from "../form.tsx";
import { moment, money } from "../format.ts";
import { type Query, go, href, useMember, usePoll } from "../hooks.ts";
import { Card, Choices, List, Loaded, Title } from "../parts.tsx";
import { call, carryOut, onceSent } from "../peer.ts";
import type { Command, Way } from "../types.ts";
import { PayAgain } from "./payment.tsx";

const TITLES: Record<Way["remedy"], string> = { higher_limit: "A higher limit", bailout: "New lenders", transfer: "New borrowers" };

function Proposed({ way: { remedy, text, start }, payment }: { way: Way; payment?: string }): VNode {
  const { name } = useMember();
  const request = async (command: Command): Promise<void> => {
    const attempt = await onceSent(call("attempt", command));
    // Its page shows how it goes on, and so does the list under this one.
    await call("acknowledge", attempt.id);
    go("request", { id: attempt.reply.request_id, payment });
  };
  const borrow: Submit = async (fields) => request({ ...start, borrow: await fields.read("amount"), landmark: await fields.read("account") });
  const offer: Submit = async (fields) => request({ ...start, transfer: { amount: await fields.read("amount"), rate: await fields.read("rate") } });
  const propose = async (): Promise<string> => {
    await carryOut(start, "person");
    return "It is proposed. You have the room once the other party accepts.";
  };
  return (
    <Card title={TITLES[remedy]}>
      <p><bdi>{text}</bdi></p>
      {remedy === "higher_limit" && <Choices of={[{ label: "Propose it", work: propose, isPrimary: true }]} />}
      {remedy === "bailout" && (
        <Form actions={{ "Get a quote for a loan": borrow }}>
          <Field label="New credit" name="amount" value={start.borrow ?? ""} hint="Relays may take a fee on top of a payment." />
          <Field label="Landmark" name="account" value={name(start.landmark ?? "")} hint="Who introduces the lenders." />
        </Form>
      )}
      {remedy === "transfer" && (
        <Form actions={{ "Get a quote for an offer": offer }}>
          <Field label="Links of up to" name="amount" value={start.transfer?.amount} />
          <Field label="Rate to offer, in %" name="rate" value={start.transfer?.rate} hint="Under that of your own links. The offer is public." />
        </Form>
      )}
    </Card>
  );
}

function Ways({ query }: { query: Query }): VNode {
  const { for: goal = "pay", currency = "BAL", amount, payment } = query;
  const advice = usePoll(() => call("advice", goal, currency, amount));
  return (
    <Loaded from={advice}>
      {({ room, missing, ways }) => (
        <>
          <Card title={ways.length === 0 ? "You have the room" : `You lack ${money(missing, currency)}`} isStep>
            <p>You can {goal === "pay" ? "pay" : "be paid"} {money(room, currency)}.{ways.length > 0 && " Pick a way to get more. A quote binds you to nothing."}</p>
            {ways.length === 0 && payment && <PayAgain id={payment} />}
          </Card>
          <div class="columns">{ways.map((way) => <Proposed key={way.remedy} way={way} payment={payment} />)}</div>
        </>
      )}
    </Loaded>
  );
}

function Requests(): VNode {
  const requests = usePoll(() => call("requests"));
  return (
    <Card title="Your last requests">
      <Loaded from={requests}>
        {(all) => (
          <List of={all.slice(0, 10)} empty="None yet.">
            {({ request_id: id, started_ms, status }) => (
              <li key={id}><div class="line"><a href={href("request", { id })}>{moment(started_ms)}</a><span>{status}</span></div></li>
            )}
          </List>
        )}
      </Loaded>
    </Card>
  );
}

export function Rebalance({ query }: { query: Query }): VNode {
  const { currency } = useMember();
  const advise: Submit = async (fields) => {
    go("rebalance", { for: fields.text("for"), amount: await fields.read("amount"), currency: await fields.read("currency"), payment: query.payment });
  };
  return (
    <>
      <Title>Rebalance</Title>
      <Card>
        <Form actions={{ "Show me how": advise }}>
          <Select label="I want to be able to" name="for" options={[["pay", "pay"], ["receive", "be paid"]]} value={query.for} />
          <Field label="Amount" name="amount" value={query.amount} />
          <Field label="Currency" name="currency" value={query.currency ?? currency} />
        </Form>
      </Card>
      {query.amount && <Ways query={query} />}
      <Requests />
    </>
  );
}
