// A row for each change of a debt or of tokens.

import type { VNode } from "preact";
import { Field, type Fields, Form, type Submit } from "../form.tsx";
import { about, moment, signed, words } from "../format.ts";
import { type Query, go, href, useMember, usePoll } from "../hooks.ts";
import { Card, List, Loaded, Title, download } from "../parts.tsx";
import { call, sentence } from "../peer.ts";
import type { Row } from "../types.ts";

const DAY_MS = 86_400_000;
const PAGE = 50;
const REFRESH_MS = 5000;

const BOOKS: Record<Row["book"], string> = { tokens: "tokens", held: "held tokens", lent: "owed to you", borrowed: "you owe" };

/** Whole days in UTC, as the command line takes them. */
function range({ from, to }: Query): { from_ms?: number; to_ms?: number } {
  return { from_ms: from ? Date.parse(from) : undefined, to_ms: to ? Date.parse(to) + DAY_MS : undefined };
}

function days(fields: Fields): Query {
  return { from: fields.text("from") || undefined, to: fields.text("to") || undefined };
}

const save: Submit = async (fields) => {
  const query = { ...range(days(fields)), limit: 1000 };
  let page = await call("booksCsv", query);
  const { warning } = page;
  const parts = [page.csv];
  while (page.next) {
    page = await call("booksCsv", { ...query, before: page.next });
    parts.unshift(page.csv);
  }
  download("ballast.csv", "text/csv", parts);
  if (warning) throw new Error(`It is saved, but ${warning}.`);
};

function Shown({ row }: { row: Row }): VNode {
  const { name } = useMember();
  // Any other detail is the amount again, or an id.
  const detail = /^[a-z]/.test(row.detail) ? `: ${row.detail}` : "";
  const what = words(row.change).replace(/^./, (first) => first.toUpperCase()) + detail;
  const hasNewTerms = row.change === "opened" || row.change === "changed";
  return (
    <li>
      <div class="line">
        <span>
          {what}{row.with && <> · <bdi>{name(row.with)}</bdi></>}
          <span class="hint">{moment(row.time_ms)} <bdi>{hasNewTerms ? `${row.terms?.limit ?? ""} ${row.currency} at ${row.terms?.rate ?? ""}%` : row.memo}</bdi></span>
        </span>
        <span>
          <bdi class={row.amount.startsWith("-") ? "" : "gain"}>{signed(row.amount, row.currency)}</bdi>
          <span class="hint">{BOOKS[row.book]} {row.terms && about(row.terms.owed)}</span>
        </span>
      </div>
    </li>
  );
}

export function Books({ query }: { query: Query }): VNode {
  const page = usePoll(() => call("books", { ...range(query), limit: PAGE, before: query.before }), "", REFRESH_MS);
  return (
    <>
      <Title>Books</Title>
      <Card>
        <Form actions={{ "Show these days": async (fields) => go("books", days(fields)), "Save as CSV": save }}>
          <Field label="First day (UTC)" name="from" kind="date" value={query.from} />
          <Field label="Last day" name="to" kind="date" value={query.to} />
        </Form>
      </Card>
      <Card title="The newest first">
        <Loaded from={page}>
          {({ rows, next, warning }) => (
            <>
              {warning && <p class="warning">{sentence(warning)}</p>}
              <List of={rows} empty={query.from ?? query.to ? "Nothing has happened in those days." : "Nothing has happened yet."}>{(row) => <Shown row={row} />}</List>
              {next && <a href={href("books", { ...query, before: next })}>Older rows</a>}
            </>
          )}
        </Loaded>
      </Card>
    </>
  );
}
