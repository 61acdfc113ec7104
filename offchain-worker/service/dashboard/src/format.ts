// Amounts and times, as a person reads them.

import type { Amount, Terms } from "./types.ts";

/** Cut to four decimals, unless that would leave nothing. What is about to be signed is shown whole. */
export function about(amount: Amount): string {
  const cut = amount.replace(/(\.\d{4})\d+$/, "$1");
  return /[1-9]/.test(cut) ? cut.replace(/(\.\d*?)0+$/, "$1").replace(/\.$/, "") : amount;
}

export function money(amount: Amount, currency: string): string {
  return `${about(amount)} ${currency}`;
}

export function signed(amount: Amount, currency: string): string {
  if (amount === "0") return "";
  return amount.startsWith("-") ? `−${money(amount.slice(1), currency)}` : `+${money(amount, currency)}`;
}

export function terms({ owed, limit, currency, rate }: Terms): string {
  return `${about(owed)} of ${limit} ${currency} at ${rate}%`;
}

export function moment(time_ms: number): string {
  return new Date(time_ms).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
}

/** A name from JSON, such as `relay_fee`. */
export function words(name: string): string {
  return name.replaceAll("_", " ");
}
