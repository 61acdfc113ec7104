// Forms. The peer reads what is typed, so the page takes just what the command line does.

import type { ComponentChildren, VNode } from "preact";
import { useId } from "preact/hooks";
import { messageOf, useAction } from "./hooks.ts";
import { Said } from "./parts.tsx";
import { call } from "./peer.ts";

type Kind = "amount" | "rate" | "currency" | "account";

export class Fields {
  readonly #form: HTMLFormElement;

  constructor(form: HTMLFormElement) {
    this.#form = form;
  }

  #input(name: string): HTMLInputElement | null {
    return this.#form.elements.namedItem(name) as HTMLInputElement | null;
  }

  text(name: string): string {
    return this.#input(name)?.value.trim() ?? "";
  }

  /** In the spelling that the peer's methods take. An error names the field, which gets the focus. */
  async read(kind: Kind, name: string = kind): Promise<string> {
    try {
      if (!this.text(name)) throw new Error("Fill this in.");
      return await call("read", kind, this.text(name));
    } catch (error) {
      this.#input(name)?.focus();
      throw new Error(`${this.#input(name)?.labels?.[0]?.textContent ?? name}: ${messageOf(error)}`, { cause: error });
    }
  }

  async readIfAny(kind: Kind, name: string = kind): Promise<string | null> {
    return this.text(name) ? this.read(kind, name) : null;
  }

  clear(): void {
    this.#form.reset();
  }
}

export type Submit = (fields: Fields) => Promise<unknown>;

/** A button for each of the `actions`, by its label. Enter in a field presses the first. */
export function Form({ actions, children }: { actions: Record<string, Submit>; children: ComponentChildren }): VNode {
  const { isBusy, outcome, run } = useAction();
  const submit = (event: SubmitEvent): void => {
    event.preventDefault();
    const fields = new Fields(event.currentTarget as HTMLFormElement);
    const action = actions[event.submitter?.textContent ?? ""];
    if (action) run(() => action(fields));
  };
  return (
    <form onSubmit={submit} noValidate>
      <div class="fields">{children}</div>
      <div class="buttons">
        {Object.keys(actions).map((label, place) => <button key={label} class={place === 0 ? "primary" : ""} aria-disabled={isBusy}>{label}</button>)}
        {isBusy && <span class="soft">Working…</span>}
        <Said outcome={outcome} />
      </div>
    </form>
  );
}

interface FieldProps {
  label: string;
  name: string;
  /** What it starts with. */
  value?: string;
  hint?: string;
  kind?: Kind | "date" | "long" | "text";
}

const KINDS: string[] = ["amount", "rate", "currency", "account"];

export function Field({ label, name, value, hint, kind = KINDS.includes(name) ? (name as Kind) : "text" }: FieldProps): VNode {
  const id = useId();
  const common = { id, name, defaultValue: value, autocomplete: "off", "aria-describedby": hint && `${id}-hint` };
  const inputMode = kind === "amount" || kind === "rate" ? "decimal" : undefined;
  const list = kind === "account" || kind === "currency" ? `known-${kind}` : undefined;
  return (
    <div class={kind === "long" ? "field long" : "field"}>
      <label for={id}>{label}</label>
      {kind === "long" && <textarea {...common} rows={3} spellcheck={false} autocapitalize="off" />}
      {kind === "date" && <input {...common} type="date" />}
      {kind !== "long" && kind !== "date" && <input {...common} type="text" inputMode={inputMode} list={list} />}
      {hint && <span id={`${id}-hint`} class="hint">{hint}</span>}
    </div>
  );
}

interface SelectProps {
  label: string;
  name: string;
  /** Pairs of a value and its label. */
  options: [string, string][];
  value?: string;
  onChange?: (value: string) => void;
}

export function Select({ label, name, options, value, onChange }: SelectProps): VNode {
  const id = useId();
  // With no `onChange` the choice is the person's, and a refresh must not set it back.
  const start = (option: string): object => (onChange ? {} : { defaultSelected: option === value });
  return (
    <div class="field">
      <label for={id}>{label}</label>
      <select id={id} name={name} value={onChange && value} onChange={(event) => onChange?.(event.currentTarget.value)}>
        {options.map(([option, text]) => <option key={option} value={option} {...start(option)}>{text}</option>)}
      </select>
    </div>
  );
}
