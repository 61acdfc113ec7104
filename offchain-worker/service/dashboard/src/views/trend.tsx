// The balance over time.

import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { Select } from "../form.tsx";
import { moment, money } from "../format.ts";
import { useMember, usePoll } from "../hooks.ts";
import { Card, Loaded } from "../parts.tsx";
import { call } from "../peer.ts";
import type { Amount, Point } from "../types.ts";

const REFRESH_MS = 10_000;
const SPANS: [string, string][] = [["day", "A day"], ["month", "A month"], ["year", "A year"]];

type Series = [label: string, value: (point: Point) => Amount];

const CREDIT: Series[] = [["Owed to you", (point) => point.lent], ["You owe", (point) => point.borrowed.replace("-", "")]];
const TOKENS: Series[] = [["Free tokens", (point) => point.tokens]];

/** A step for each change, from zero up to the highest value. */
function Chart({ points, series, currency }: { points: Point[]; series: Series[]; currency: string }): VNode | null {
  const first = points[0];
  const last = points.at(-1);
  const values = series.flatMap(([, value]) => points.map(value));
  const top = values.reduce((most, value) => (Number(value) > Number(most) ? value : most), "0");
  if (!first || !last || top === "0") return null;

  const x = (point: Point): number => (100 * (point.time_ms - first.time_ms)) / Math.max(1, last.time_ms - first.time_ms);
  const y = (amount: Amount): number => 100 - (100 * Number(amount)) / Number(top);
  const path = ([, value]: Series): string => `M0 ${y(value(first))}${points.map((point) => `H${x(point)}V${y(value(point))}`).join("")}`;
  const summary = series.map(([label, value]) => `${label}: from ${money(value(first), currency)} to ${money(value(last), currency)}.`);
  return (
    <figure class="chart">
      <figcaption>{series.map(([label], place) => <span key={label} class={`series-${place}`}>{place === 0 ? "―" : "╌"} {label}</span>)}</figcaption>
      <span class="soft">{money(top, currency)}</span>
      <svg viewBox="0 0 100 100" preserveAspectRatio="none" role="img" aria-label={summary.join(" ")}>
        {series.map((one, place) => <path key={one[0]} class={`series-${place}`} d={path(one)} />)}
      </svg>
      <div class="line soft"><span>{moment(first.time_ms)}</span><span>now</span></div>
    </figure>
  );
}

export function Trend(): VNode {
  const member = useMember();
  const [chosen, setCurrency] = useState<string>();
  const [span, setSpan] = useState<string>();
  const currency = chosen ?? member.currency;
  const trend = usePoll(() => call("trend", currency, span), `${currency} ${span ?? ""}`, REFRESH_MS);
  const currencies = [...new Set(["BAL", ...member.balance.currencies.map((position) => position.currency)])];
  const isFlat = (points: Point[]): boolean => points.every((point) => [point.tokens, point.lent, point.borrowed].every((value) => value === "0"));
  return (
    <Card title="Over time">
      <div class="fields">
        <Select label="Period" name="span" options={SPANS} value={span ?? trend.data?.span} onChange={setSpan} />
        {currencies.length > 1 && <Select label="Currency" name="currency" options={currencies.map((code) => [code, code])} value={currency} onChange={setCurrency} />}
      </div>
      <Loaded from={trend}>
        {({ points }) =>
          isFlat(points) ? <p class="soft">Nothing to draw yet.</p> : (
            <div class="columns">
              <Chart points={points} series={CREDIT} currency={currency} />
              <Chart points={points} series={TOKENS} currency={currency} />
            </div>
          )}
      </Loaded>
    </Card>
  );
}
