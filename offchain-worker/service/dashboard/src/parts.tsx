// What all views are made of.

import type { ComponentChildren, VNode } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { type Outcome, type Polled, type Work, useAction, usePoll } from "./hooks.ts";
import { call } from "./peer.ts";

/** It takes the focus, so that a keyboard or a screen reader starts at the new view. */
export function Title({ children }: { children: string }): VNode {
  const heading = useRef<HTMLHeadingElement>(null);
  useLayoutEffect(() => heading.current?.focus({ preventScroll: true }), []);
  useLayoutEffect(() => void (document.title = `${children} · Ballast`), [children]);
  return <h1 ref={heading} tabIndex={-1}>{children}</h1>;
}

interface CardProps {
  title?: string;
  /** It has come up because of what the person did, and takes the focus. */
  isStep?: boolean;
  isUrgent?: boolean;
  children: ComponentChildren;
}

export function Card({ title, isStep = false, isUrgent = false, children }: CardProps): VNode {
  const heading = useRef<HTMLHeadingElement>(null);
  useLayoutEffect(() => void (isStep && heading.current?.focus()), [isStep, title]);
  return (
    <section class={isUrgent ? "card urgent" : "card"} aria-label={title}>
      {title && <h2 ref={heading} tabIndex={-1}>{title}</h2>}
      {children}
    </section>
  );
}

/** A fact with no value is left out. */
export function Facts({ of }: { of: [string, ComponentChildren][] }): VNode {
  const facts = of.filter(([, value]) => Boolean(value));
  return <dl>{facts.map(([term, value], place) => <div key={place}><dt>{term}</dt><dd><bdi>{value}</bdi></dd></div>)}</dl>;
}

export function List<T>({ of, empty, children }: { of: T[]; empty: string; children: (item: T) => VNode }): VNode {
  return of.length === 0 ? <p class="soft">{empty}</p> : <ul class="list">{of.map(children)}</ul>;
}

export function Loaded<T>({ from, children }: { from: Polled<T>; children: (data: T) => ComponentChildren }): VNode {
  if (from.data !== undefined) return <>{children(from.data)}</>;
  return from.error ? <p class="problem" role="alert">{from.error}</p> : <p class="soft">Loading…</p>;
}

export function Said({ outcome }: { outcome?: Outcome }): VNode {
  const alert = useRef<HTMLParagraphElement>(null);
  useLayoutEffect(() => void alert.current?.scrollIntoView({ block: "nearest" }), [outcome]);
  return (
    <>
      <div role="status">{outcome?.kind === "done" && <p class="done">{outcome.text}</p>}</div>
      {outcome && outcome.kind !== "done" && <p ref={alert} class={outcome.kind} role="alert">{outcome.text}</p>}
    </>
  );
}

export interface Choice {
  label: string;
  work: Work;
  isPrimary?: boolean;
}

/** Buttons of which one works at a time, and what came of the last. */
export function Choices({ of }: { of: (Choice | false | null | undefined)[] }): VNode {
  const { isBusy, outcome, run } = useAction();
  const choices = of.filter((choice): choice is Choice => Boolean(choice));
  return (
    <div class="buttons">
      {choices.map(({ label, work, isPrimary }) => (
        <button key={label} type="button" class={isPrimary ? "primary" : ""} aria-disabled={isBusy} onClick={() => run(work)}>{label}</button>
      ))}
      {isBusy && <span class="soft">Working…</span>}
      <Said outcome={outcome} />
    </div>
  );
}

/** A phone on a plain connection has no clipboard to write to, so then the text is selected. */
export function Copyable({ what, text }: { what: string; text: string }): VNode {
  const code = useRef<HTMLElement>(null);
  const copy = async (): Promise<string> => {
    if (code.current) getSelection()?.selectAllChildren(code.current);
    try {
      await navigator.clipboard.writeText(text);
      return "Copied.";
    } catch {
      return "It is selected. Copy it from there.";
    }
  };
  return <><code ref={code}>{text}</code><Choices of={[{ label: `Copy the ${what}`, work: copy }]} /></>;
}

/** The squares of white that a scanner needs round a code. */
const QUIET = 4;

export function Qr({ what, text }: { what: string; text: string }): VNode {
  const code = usePoll(() => call("qr", text), text, 3_600_000);
  return (
    <Loaded from={code}>
      {(rows) => {
        const runs = rows.flatMap((row, y) => [...row.matchAll(/1+/g)].map((run) => `M${run.index} ${y}h${run[0].length}v1H${run.index}`));
        const size = rows.length + 2 * QUIET;
        return <svg class="qr" viewBox={`${-QUIET} ${-QUIET} ${size} ${size}`} role="img" aria-label={`QR code of the ${what}`}><path d={runs.join("")} /></svg>;
      }}
    </Loaded>
  );
}

export function download(name: string, type: string, parts: string[]): void {
  const anchor = document.createElement("a");
  anchor.href = URL.createObjectURL(new Blob(parts, { type }));
  anchor.download = name;
  anchor.click();
  URL.revokeObjectURL(anchor.href);
}
