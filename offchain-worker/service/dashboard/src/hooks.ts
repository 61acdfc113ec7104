// State that follows the peer, the address bar, or a button.

import { createContext } from "preact";
import { useContext, useEffect, useRef, useState } from "preact/hooks";
import { NotYetKnown, takeToken } from "./peer.ts";
import type { Address, Balance, Contact } from "./types.ts";

const REFRESH_MS = 1500;
const changes = new EventTarget();

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export interface Polled<T> {
  /** The last answer, which stays while there is an error. */
  data?: T;
  error?: string;
}

/** Asks now, after each action or change of view, and at intervals while the page can be seen. Another `key` starts afresh. */
export function usePoll<T>(ask: () => Promise<T>, key = "", everyMs = REFRESH_MS): Polled<T> {
  const [state, setState] = useState<Polled<T> & { key: string }>({ key });
  useEffect(() => {
    let timer: ReturnType<typeof setTimeout> | undefined;
    let newest = 0;
    const poll = async (): Promise<void> => {
      clearTimeout(timer);
      const round = ++newest;
      const answer = await ask().then(
        (data) => ({ data, error: undefined }),
        (error: unknown) => ({ error: messageOf(error) }),
      );
      if (round !== newest) return;
      setState((old) => ({ ...(old.key === key ? old : {}), ...answer, key }));
      if (!document.hidden) timer = setTimeout(again, everyMs);
    };
    const again = (): void => void poll();
    again();
    changes.addEventListener("change", again);
    document.addEventListener("visibilitychange", again);
    return () => {
      newest++;
      clearTimeout(timer);
      changes.removeEventListener("change", again);
      document.removeEventListener("visibilitychange", again);
    };
  }, [key, everyMs]);
  return state.key === key ? state : {};
}

export interface Outcome {
  kind: "done" | "warning" | "problem";
  text: string;
}

/** What a person has set off. It may return words for its success. */
export type Work = () => Promise<unknown>;

/** Runs one piece of work at a time, so that a second press does nothing. */
export function useAction(): { isBusy: boolean; outcome?: Outcome; run: (work: Work) => void } {
  const isRunning = useRef(false);
  const [state, setState] = useState<{ isBusy: boolean; outcome?: Outcome }>({ isBusy: false });
  const perform = async (work: Work): Promise<void> => {
    isRunning.current = true;
    setState({ isBusy: true });
    const outcome = await work().then(
      (text): Outcome | undefined => (typeof text === "string" ? { kind: "done", text } : undefined),
      (error: unknown): Outcome => ({ kind: error instanceof NotYetKnown ? "warning" : "problem", text: messageOf(error) }),
    );
    isRunning.current = false;
    setState({ isBusy: false, outcome });
    changes.dispatchEvent(new Event("change"));
  };
  return { ...state, run: (work) => void (isRunning.current || perform(work)) };
}

export type Query = Record<string, string | undefined>;

export function href(view: string, query: Query = {}): string {
  const given = Object.entries(query).filter((entry): entry is [string, string] => entry[1] !== undefined);
  return `#/${view}${given.length > 0 ? `?${new URLSearchParams(given).toString()}` : ""}`;
}

export function go(view: string, query: Query = {}): void {
  location.hash = href(view, query);
}

export function useRoute(): { view: string; query: Query; hash: string } {
  const [hash, setHash] = useState(location.hash);
  useEffect(() => {
    const follow = (): void => {
      takeToken();
      setHash(location.hash);
      changes.dispatchEvent(new Event("change"));
    };
    addEventListener("hashchange", follow);
    return () => removeEventListener("hashchange", follow);
  }, []);
  const [view = "", query] = hash.slice(2).split("?");
  return { view, query: Object.fromEntries(new URLSearchParams(query)), hash };
}

/** What every view knows. */
export interface Member {
  balance: Balance;
  contacts: Contact[];
  /** Its name, or else all of its address: anybody can find another with the same start and end. */
  name: (account: Address) => string;
  /** That of most links. */
  currency: string;
}

export const MemberContext = createContext<Member | null>(null);

export function useMember(): Member {
  const member = useContext(MemberContext);
  if (!member) throw new Error("A view is shown before the peer has answered.");
  return member;
}
