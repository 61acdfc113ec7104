// The frame round each view: who the member is, what is wrong, and where to go.

import { type FunctionComponent, type VNode, render } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { type Member, MemberContext, type Query, href, usePoll, useRoute } from "./hooks.ts";
import { Card, Title } from "./parts.tsx";
import { call, sentence, takeToken } from "./peer.ts";
import type { Balance, Contact, Notice } from "./types.ts";
import { Books } from "./views/books.tsx";
import { Contacts } from "./views/contacts.tsx";
import { Home } from "./views/home.tsx";
import { LinkView } from "./views/link.tsx";
import { Links } from "./views/links.tsx";
import { Notices } from "./views/notices.tsx";
import { Offers } from "./views/offers.tsx";
import { PaymentView } from "./views/payment.tsx";
import { GetPaid, Pay } from "./views/payments.tsx";
import { Policy } from "./views/policy.tsx";
import { Rebalance } from "./views/rebalance.tsx";
import { RequestView } from "./views/request.tsx";
import { Send } from "./views/send.tsx";

interface View {
  path: string;
  show: FunctionComponent<{ query: Query }>;
  /** In the navigation. */
  label?: string;
  /** A phone has room for few, and finds the `wide` ones under More. */
  only?: "wide" | "narrow";
}

const HOME: View = { path: "", show: Home, label: "Balance" };

const VIEWS: View[] = [
  HOME,
  { path: "pay", show: Pay, label: "Pay" },
  { path: "get-paid", show: GetPaid, label: "Get paid" },
  { path: "links", show: Links, label: "Links" },
  { path: "send", show: Send, label: "Send tokens", only: "wide" },
  { path: "rebalance", show: Rebalance, label: "Rebalance", only: "wide" },
  { path: "offers", show: Offers, label: "Offers", only: "wide" },
  { path: "books", show: Books, label: "Books", only: "wide" },
  { path: "contacts", show: Contacts, label: "Contacts", only: "wide" },
  { path: "policy", show: Policy, label: "Policy", only: "wide" },
  { path: "notices", show: Notices, label: "Notices", only: "wide" },
  { path: "more", show: More, label: "More", only: "narrow" },
  { path: "link", show: LinkView },
  { path: "payment", show: PaymentView },
  { path: "request", show: RequestView },
];

/** How long a new notice stays above every view. */
const FRESH_MS = 6000;

function More(): VNode {
  const rest = VIEWS.filter((view) => view.only === "wide");
  return (
    <>
      <Title>More</Title>
      <Card><ul class="list">{rest.map(({ path, label }) => <li key={path}><a href={href(path)}>{label}</a></li>)}</ul></Card>
    </>
  );
}

function Navigation({ current, waiting }: { current: View; waiting: number }): VNode {
  return (
    <nav aria-label="Views">
      {VIEWS.filter((view) => view.label).map((view) => (
        <a key={view.path} href={href(view.path)} class={view.only} aria-current={view === current ? "page" : undefined}>
          {view.label}
          {view === HOME && waiting > 0 && <span class="count" title="Waiting for you">{waiting}</span>}
        </a>
      ))}
    </nav>
  );
}

/** The newest notice, if it has come while the page was open. It moves nothing, and takes no press. */
function Fresh({ newest }: { newest?: Notice }): VNode {
  const seen = useRef({ time_ms: newest?.time_ms, since: -Infinity });
  if (seen.current.time_ms !== newest?.time_ms) seen.current = { time_ms: newest?.time_ms, since: performance.now() };
  const isFresh = newest && performance.now() - seen.current.since < FRESH_MS;
  return <div role="status">{isFresh && <p class="toast"><bdi>{newest.text}</bdi></p>}</div>;
}

function memberOf(balance: Balance, contacts: Contact[]): Member {
  // An account that has both kinds of name is shown by its contact's.
  const ranked = contacts.toSorted((a, b) => Number(a.from_config) - Number(b.from_config)).toReversed();
  const names = new Map(ranked.map(({ account, name }) => [account, name]));
  const [commonest] = balance.currencies.toSorted((a, b) => b.links - a.links);
  return {
    balance,
    contacts,
    name: (account) => (account === balance.account ? "you" : (names.get(account) ?? account)),
    currency: commonest?.currency ?? "BAL",
  };
}

function App(): VNode {
  const { view: path, query, hash } = useRoute();
  const { data, error } = usePoll(() => Promise.all([call("info"), call("balance"), call("contacts"), call("notices", 1)]));
  useLayoutEffect(() => scrollTo(0, 0), [hash]);
  if (!data) {
    return <div class="frame"><header /><div /><main><h1>Ballast</h1>{error ? <p class="problem" role="alert">{error}</p> : <p class="soft">Connecting…</p>}</main></div>;
  }

  const [info, balance, contacts, { notices }] = data;
  const view = VIEWS.find((known) => known.path === path) ?? HOME;
  const trouble = balance.trouble && `Your peer signs nothing, and what you see may be out of date: ${balance.trouble}.`;
  const problem = error ? `${error} What you see may be out of date.` : trouble;
  return (
    <MemberContext.Provider value={memberOf(balance, contacts)}>
      <div class="frame">
        <header>
          <span class="brand">Ballast</span>
          <span class="hint">block {info.block} · {info.counts.connections} connected</span>
        </header>
        <Navigation current={view} waiting={balance.waiting.length + balance.more_waiting} />
        <main>
          {problem && <p class="problem" role="alert">{problem}</p>}
          {info.wrong_clock && <p class="warning">{sentence(info.wrong_clock)}</p>}
          <view.show key={hash} query={query} />
        </main>
        <Fresh newest={notices[0]} />
        <datalist id="known-account">{contacts.map(({ name }) => <option key={name} value={name} />)}</datalist>
        <datalist id="known-currency">{balance.currencies.map(({ currency }) => <option key={currency} value={currency} />)}</datalist>
      </div>
    </MemberContext.Provider>
  );
}

takeToken();
const root = document.getElementById("app");
if (root) render(<App />, root);
