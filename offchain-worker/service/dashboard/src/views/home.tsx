// The balance, and all that waits.

import type { VNode } from "preact";
import { money } from "../format.ts";
import { href, useMember } from "../hooks.ts";
import { Card, Choices, Copyable, Facts, Title } from "../parts.tsx";
import { call, carryOut } from "../peer.ts";
import type { Balance, Position, Wait } from "../types.ts";
import { Trend } from "./trend.tsx";

const VIEW_OF: Partial<Record<Wait["kind"], string>> = { leaving: "link", shortfall: "link", request: "request", send: "send" };

/** Key it by its `yes`, so that no button keeps the focus while its terms change. */
export function Waiting({ wait: { kind, id, text, yes, no } }: { wait: Wait }): VNode {
  const view = VIEW_OF[kind];
  const say = (command: NonNullable<Wait["yes"]>) => () => (command.command === "accept" ? carryOut(command, "peer") : call("command", command));
  return (
    <li>
      <p><bdi>{text}</bdi></p>
      {view ? <a href={href(view, { id })}>Look at it</a> : <Choices of={[yes && { label: no ? "Accept" : "Noted", work: say(yes), isPrimary: true }, no && { label: "Decline", work: say(no) }]} />}
    </li>
  );
}

function Tokens({ tokens }: Pick<Balance, "tokens">): VNode {
  if (!tokens) return <Card title="Tokens"><p class="soft">Not known without the node.</p></Card>;
  const isExplained = [tokens.deposits, tokens.escrow].includes(tokens.held);
  const held = (amount: string): string | false => amount !== "0" && money(amount, "BAL");
  return (
    <Card title="Tokens">
      <p class="figure">{money(tokens.free, "BAL")}</p>
      {tokens.held !== "0" && <Facts of={[["Held as deposits", held(tokens.deposits)], ["Held as escrow", held(tokens.escrow)], ["Held in all", !isExplained && held(tokens.held)]]} />}
      <div class="buttons"><a class="button" href={href("send")}>Send</a></div>
    </Card>
  );
}

function Credit({ position }: { position: Position }): VNode {
  const amount = (value: string): string => money(value, position.currency);
  return (
    <Card title={`Credit in ${position.currency}`}>
      <p><span class="figure">{amount(position.room_to_pay)}</span> <span class="soft">to pay with</span></p>
      <Facts
        of={[
          ["You can be paid", amount(position.room_to_be_paid)],
          ["You owe", amount(position.owe)],
          ["Owed to you", amount(position.owed)],
          ["Interest a year", `you pay ${amount(position.interest_paid)}, and earn ${amount(position.interest_earned)}`],
        ]}
      />
      <div class="buttons"><a class="button" href={href("rebalance", { currency: position.currency })}>Get more room</a></div>
    </Card>
  );
}

function FirstSteps(): VNode {
  return (
    <Card title="No links yet">
      <p>A link is credit between you and somebody whom you trust. With one, you can pay all whom a chain of links leads to.</p>
      <div class="buttons">
        <a class="button primary" href={href("contacts")}>Add a contact</a>
        <a class="button" href={href("links")}>Propose a link</a>
      </div>
    </Card>
  );
}

export function Home(): VNode {
  const { account, tokens, currencies, waiting, more_waiting } = useMember().balance;
  return (
    <>
      <Title>Balance</Title>
      {waiting.length > 0 && (
        <Card title="Waiting for you" isUrgent>
          <ul class="list">{waiting.map((wait) => <Waiting key={wait.id + JSON.stringify(wait.yes)} wait={wait} />)}</ul>
          {more_waiting > 0 && <p class="soft">And {more_waiting} more, under Links and Offers.</p>}
        </Card>
      )}
      <div class="columns">
        {currencies.length === 0 && <FirstSteps />}
        {currencies.map((position) => <Credit key={position.currency} position={position} />)}
        <Tokens tokens={tokens} />
      </div>
      {waiting.length === 0 && <p class="soft">Nothing waits for you.</p>}
      <Trend />
      <Card title="Your address"><Copyable what="address" text={account} /></Card>
    </>
  );
}
