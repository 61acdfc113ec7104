// One link, and all that its owner can do with it.

import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { Field, Form, type Submit } from "../form.tsx";
import { money } from "../format.ts";
import { type Query, href, useMember, usePoll } from "../hooks.ts";
import { Card, Choices, Facts, Loaded, Title } from "../parts.tsx";
import { call, carryOut, onceSent, told } from "../peer.ts";
import type { Link, Proposal, RepaymentQuote } from "../types.ts";
import { headline, state } from "./links.tsx";

interface Props {
  link: Link;
  isBorrower: boolean;
}

function proposed({ change, detail = "", terms }: Proposal): string {
  if (!terms) return "To close the link.";
  const { owed, limit, currency, rate } = terms;
  if (change === "drawn") return `A draw of ${detail} ${currency}, which makes ${owed} of ${limit} at ${rate}%.`;
  if (change === "repaid") return `That ${detail} ${currency} are repaid, which leaves ${owed}.`;
  if (change === "refused") return "To withdraw the last proposal. Until that is confirmed, it may still take effect.";
  return `A limit of ${limit} ${currency} at ${rate}%.`;
}

function Pending({ link, proposal }: { link: string; proposal: Proposal }): VNode {
  const { by_me, commitment, change } = proposal;
  const decline = (): Promise<unknown> => onceSent(call("command", { command: "decline", link }));
  const accept = (): Promise<unknown> => carryOut({ command: "accept", link, commitment }, "peer");
  const canWithdraw = by_me && change !== "refused" && change !== "closed";
  return (
    <Card title={by_me ? "You have proposed" : "The other party proposes"} isUrgent={!by_me}>
      <p><bdi>{proposed(proposal)}</bdi></p>
      <Choices key={commitment} of={[!by_me && { label: "Accept", work: accept, isPrimary: true }, !by_me && { label: "Decline", work: decline }, canWithdraw && { label: "Withdraw", work: decline }]} />
    </Card>
  );
}

function Draw({ link }: Props): VNode {
  const draw: Submit = async (fields) => {
    const amount = await fields.read("amount");
    const attempt = await carryOut({ command: "draw", link: link.link, amount }, "peer");
    fields.clear();
    return told(attempt, `You have drawn ${amount} ${link.terms.currency}.`);
  };
  return (
    <Card title="Draw">
      <p class="soft">You then owe that much more, for money or goods that the lender gives you.</p>
      <Form actions={{ Draw: draw }}><Field label="Amount to draw" name="amount" /></Form>
    </Card>
  );
}

function InTokens({ link, quote, close }: { link: string; quote: RepaymentQuote; close: (said?: string) => void }): VNode {
  const lender = useMember().name(quote.lender);
  const repay = async (): Promise<void> => {
    const attempt = await carryOut({ command: "repay_in_tokens", link, amount: quote.amount }, "chain");
    close(told(attempt, `You have repaid ${quote.amount} BAL in tokens.`));
  };
  return (
    <Card title="Repay in tokens?" isStep>
      <Facts
        of={[
          ["Amount", `${quote.amount} BAL`],
          ["Fee", `${quote.fee} BAL`],
          ["You then owe", `${quote.owed} BAL`],
          ["Public", `that you repay ${lender}, and how much. The limit, the rate and the rest of the debt are not.`],
        ]}
      />
      <Choices of={[{ label: "Repay it", work: repay, isPrimary: true }, { label: "Back", work: async () => close() }]} />
    </Card>
  );
}

function Repay({ link, isBorrower }: Props): VNode {
  const [quote, setQuote] = useState<RepaymentQuote>();
  const [said, setSaid] = useState<string>();
  /** An amount whose record needs nobody else's word. */
  const [final, setFinal] = useState<string>();
  if (quote) {
    const close = (text?: string): void => {
      setQuote(undefined);
      setSaid(text);
    };
    return <InTokens link={link.link} quote={quote} close={close} />;
  }
  const needsLender = isBorrower && !link.shortfall;
  const inTokens: Submit = async (fields) => setQuote(await call("quoteRepayment", link.link, await fields.readIfAny("amount")));
  const record = async (amount: string | null): Promise<string> => {
    const attempt = await carryOut({ command: "repay", link: link.link, amount }, needsLender ? "person" : "peer");
    return told(attempt, attempt.progress === "done" ? "It is recorded." : "It counts once the lender accepts it.");
  };
  if (final) {
    const confirm = async (): Promise<void> => {
      setSaid(await record(final));
      setFinal(undefined);
    };
    return (
      <Card title="Record this?" isStep>
        <p>The debt falls by {final} {link.terms.currency} at once. You cannot take that back.</p>
        <Choices of={[{ label: "Record it", work: confirm, isPrimary: true }, { label: "Back", work: async () => setFinal(undefined) }]} />
      </Card>
    );
  }
  const actions: Record<string, Submit> = {};
  if (needsLender && link.terms.currency === "BAL") actions["Repay in tokens"] = inTokens;
  actions["Record a repayment"] = async (fields) => {
    const amount = await fields.readIfAny("amount");
    return needsLender ? record(amount) : setFinal(amount ?? link.shortfall ?? link.terms.owed);
  };
  return (
    <Card title="Repay" isStep={said !== undefined}>
      {said && <p class="done" role="status">{said}</p>}
      <p class="soft">Record what {isBorrower ? "you have" : "the borrower has"} paid back in cash or in any other way.</p>
      <Form actions={actions}><Field label="Amount to repay" name="amount" hint="Leave it empty for all that is owed." /></Form>
    </Card>
  );
}

function Change({ link, isBorrower }: Props): VNode {
  const change: Submit = async (fields) => {
    const limit = await fields.readIfAny("amount");
    const rate = await fields.readIfAny("rate");
    if (limit === null && rate === null) throw new Error("Give a limit, a rate or both.");
    const attempt = await carryOut({ command: "change", link: link.link, limit, rate }, "person");
    fields.clear();
    return told(attempt, attempt.progress === "done" ? "It is changed." : "It is proposed.");
  };
  return (
    <Card title="Change">
      <p class="soft">{isBorrower ? "The lender has to accept." : "A lower limit holds at once. The borrower has to accept all else."}</p>
      <Form actions={{ "Propose the change": change }}>
        <Field label="New limit" name="amount" />
        <Field label="New rate, in % a year" name="rate" />
      </Form>
    </Card>
  );
}

function Close({ link, isBorrower }: Props): VNode {
  const [isForcing, setForcing] = useState(false);
  if (isForcing) {
    return (
      <Card title="Close it by force?" isStep>
        <p>
          This makes the link's terms public, and holds the debt of {money(link.terms.owed, "BAL")} from your tokens. After the challenge period the lender gets
          them, and the link is closed. From now on your peer signs nothing for the link. If the lender shows a newer state, it posts that one.
        </p>
        <Choices of={[{ label: "Close it by force", work: () => onceSent(call("forceClose", link.link)), isPrimary: true }, { label: "Back", work: async () => setForcing(false) }]} />
      </Card>
    );
  }
  const canForce = isBorrower && link.terms.currency === "BAL";
  return (
    <Card title="Close">
      <p class="soft">A link with no debt closes at once.{canForce && " If the lender does not sign, you can pay the debt on the chain and leave."}</p>
      <Choices
        of={[
          { label: "Close the link", work: () => carryOut({ command: "close", link: link.link }, "peer") },
          canForce && { label: "Leave by force…", work: async () => setForcing(true) },
        ]}
      />
    </Card>
  );
}

function Shown({ link }: { link: Link }): VNode {
  const member = useMember();
  const { owed, limit, currency, rate } = link.terms;
  const props = { link, isBorrower: link.borrower === member.balance.account };
  const other = props.isBorrower ? link.lender : link.borrower;
  const isUsable = link.stage === "open" && !link.leaving && !link.closing_until;
  const stay = (): Promise<unknown> => onceSent(call("command", { command: "decline", link: link.link }));
  return (
    <>
      <Title>{headline(link, member)}</Title>
      <Card>
        <Facts
          of={[
            ["Owed", link.stage === "open" && money(owed, currency)],
            ["Limit", `${limit} ${currency}`],
            ["Rate", `${rate}% a year`],
            ["State", state(link)],
            ["Kind", link.origin === "payoff" && "a payoff, which only shrinks"],
            ["On the chain", link.has_contract && "its contract, with no terms"],
          ]}
        />
        {member.name(other) === other && <a href={href("contacts", { address: other })}>Give this account a name</a>}
        {link.leaving && !link.closing_until && <Choices of={[{ label: "Stay after all", work: stay }]} />}
      </Card>
      {link.proposal && <Pending link={link.link} proposal={link.proposal} />}
      <div class="columns">
        {isUsable && props.isBorrower && link.origin !== "payoff" && <Draw {...props} />}
        {(isUsable || link.shortfall) && <Repay {...props} />}
        {isUsable && <Change {...props} />}
        {isUsable && <Close {...props} />}
      </div>
    </>
  );
}

export function LinkView({ query }: { query: Query }): VNode {
  const links = usePoll(() => call("links"));
  return (
    <Loaded from={links}>
      {(all) => {
        const link = all.find((one) => one.link === query.id);
        return link ? <Shown link={link} /> : <Title>No such link</Title>;
      }}
    </Loaded>
  );
}
