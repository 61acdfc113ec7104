// All links, and proposing a new one.

import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { Field, Form, Select, type Submit } from "../form.tsx";
import { terms } from "../format.ts";
import { type Member, type Query, go, href, useMember, usePoll } from "../hooks.ts";
import { Card, List, Loaded, Title } from "../parts.tsx";
import { call, carryOut } from "../peer.ts";
import type { Link } from "../types.ts";

const MAX_SHOWN = 50;

export function headline(link: Link, { name, balance }: Member): string {
  return link.lender === balance.account ? `You lend to ${name(link.borrower)}` : `You borrow from ${name(link.lender)}`;
}

/** What a person must know of a link before all else. */
export function state(link: Link): string {
  if (link.closing_until) return `closing by force, after block ${link.closing_until}`;
  if (link.shortfall) return `closed by force on an old state: ${link.shortfall} is still owed`;
  if (link.behind) return "a newer state exists, which only the other party can show";
  if (link.leaving) return `leaving by force: ${link.not_posted ?? "the close is being posted"}`;
  if (link.cut) return `the lender has cut the limit to ${link.cut}`;
  if (link.proposal) return link.proposal.by_me ? "waits for the other party" : "waits for you";
  if (link.locks) return "a payment is under way";
  if (link.frozen) return "frozen by a transfer";
  return link.stage === "dropped" ? "never opened" : link.stage;
}

const propose: Submit = async (fields) => {
  const command = {
    command: "open",
    with: await fields.read("account"),
    side: fields.text("side"),
    limit: await fields.read("amount"),
    currency: await fields.read("currency"),
    rate: await fields.read("rate"),
  };
  go("link", { id: (await carryOut(command, "person")).reply.link });
};

function Listed({ title, links, empty }: { title: string; links: Link[]; empty: string }): VNode {
  const member = useMember();
  const [wanted, setWanted] = useState("");
  const titled = links.map((link) => ({ link, title: headline(link, member) })).sort((a, b) => a.title.localeCompare(b.title));
  const found = titled.filter((one) => one.title.toLowerCase().includes(wanted.trim().toLowerCase()));
  return (
    <Card title={title}>
      {links.length > MAX_SHOWN && <input type="search" aria-label="Find by name" placeholder="Find by name" onInput={(event) => setWanted(event.currentTarget.value)} />}
      <List of={found.slice(0, MAX_SHOWN)} empty={wanted ? "No link has that name." : empty}>
        {({ link, title }) => (
          <li key={link.link}>
            <div class="line">
              <span><a href={href("link", { id: link.link })}><bdi>{title}</bdi></a><span class="hint">{state(link)}</span></span>
              <bdi>{terms(link.terms)}</bdi>
            </div>
          </li>
        )}
      </List>
      {found.length > MAX_SHOWN && <p class="soft">And {found.length - MAX_SHOWN} more.</p>}
    </Card>
  );
}

export function Links({ query }: { query: Query }): VNode {
  const { currency } = useMember();
  const links = usePoll(() => call("links"));
  const isLive = (link: Link): boolean => link.stage === "open" || link.stage === "proposed" || Boolean(link.shortfall);
  const closed = links.data?.filter((link) => link.stage === "closed" && !isLive(link)) ?? [];
  return (
    <>
      <Title>Links</Title>
      <Loaded from={links}>{(all) => <Listed title="Your links" links={all.filter(isLive)} empty="No links yet." />}</Loaded>
      <Card title="Propose a link">
        <Form actions={{ Propose: propose }}>
          <Select label="I want to" name="side" options={[["borrower", "borrow from"], ["lender", "lend to"]]} />
          <Field label="Contact or address" name="account" value={query.with} />
          <Field label="Limit" name="amount" hint="A lender can lose all that is drawn." />
          <Field label="Currency" name="currency" value={currency} />
          <Field label="Rate, in % a year" name="rate" />
        </Form>
      </Card>
      {closed.length > 0 && <Listed title="Closed links" links={closed} empty="" />}
    </>
  );
}
