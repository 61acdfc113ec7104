// Calls to the peer, and the token that they need.

import type { Attempt, Command, Methods } from "./types.ts";

const KEY = "token";
const NOT_YET_KNOWN = 4101;
const INTERNAL = -32603;

/** Longer than the peer waits for anything. */
const ANSWER_MS = 55_000;
const POLL_MS = 200;

const SAFE_AGAIN = "The same again takes up this try, and does nothing twice.";

/** What was asked for may still take effect. */
export class NotYetKnown extends Error {}

/** Moves a token out of the address bar, where it would end up in bookmarks and screenshots. */
export function takeToken(): void {
  if (/^#[\w-]{32,}$/.test(location.hash)) {
    sessionStorage.setItem(KEY, location.hash.slice(1));
    history.replaceState(null, "", "#/");
  }
}

function token(): string {
  return sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY) ?? "";
}

export function isRemembered(): boolean {
  return localStorage.getItem(KEY) !== null;
}

/** Keeps the token beyond this tab, or stops that. */
export function remember(isWanted: boolean): void {
  sessionStorage.setItem(KEY, token());
  if (isWanted) localStorage.setItem(KEY, token());
  else localStorage.removeItem(KEY);
}

interface Answer<T> {
  result: T;
  error?: { code: number; message: string; data?: string };
}

export async function call<M extends keyof Methods>(method: M, ...params: unknown[]): Promise<Methods[M]> {
  const response = await fetch("/", {
    method: "POST",
    headers: { "Content-Type": "application/json", Authorization: `Bearer ${token()}` },
    body: JSON.stringify({ jsonrpc: "2.0", id: 1, method: `peer_${method}`, params }),
    signal: AbortSignal.timeout(ANSWER_MS),
  }).catch(() => null);
  if (response?.status === 401) {
    throw new Error("This page needs the peer's token. Open the address that “ballast peer info” prints.");
  }
  const answer = (await response?.json().catch(() => null)) as Answer<Methods[M]> | null | undefined;
  if (!answer) throw new NotYetKnown("The peer is out of reach.");
  if (!answer.error) return answer.result;
  const { code, message, data } = answer.error;
  const text = sentence(data?.replace(/ at line .*/, "") ?? message);
  throw code === NOT_YET_KNOWN || code === INTERNAL ? new NotYetKnown(text) : new Error(text);
}

/** The peer's reasons are parts of sentences. */
export function sentence(reason: string): string {
  return reason.charAt(0).toUpperCase() + reason.slice(1) + (/[.?]$/.test(reason) ? "" : ".");
}

/** For anything from a command's sending on. A peer that has not answered may still have carried it out. */
export async function onceSent<T>(work: Promise<T>): Promise<T> {
  return work.catch((error: unknown) => {
    throw error instanceof NotYetKnown ? new NotYetKnown(`${error.message} It may have taken effect. ${SAFE_AGAIN}`) : error;
  });
}

export function pause(ms: number = POLL_MS): Promise<void> {
  return new Promise((resume) => setTimeout(resume, ms));
}

/** Who has to answer a command, and for how long the page waits for that. */
const PATIENCE_MS = { person: 0, peer: 15_000, chain: 50_000 };

/** Carries out a command, or takes up an earlier try at it. Unless it waits for a person, it is then done. */
export function carryOut(command: Command, signer: keyof typeof PATIENCE_MS): Promise<Attempt> {
  const follow = async (): Promise<Attempt> => {
    const attempt = await call("attempt", command);
    const deadline = performance.now() + PATIENCE_MS[signer];
    while (attempt.progress === "open" && performance.now() < deadline) {
      await pause();
      attempt.progress = await call("progress", attempt.id);
    }
    if (attempt.progress === "failed") {
      throw new Error("It took no effect: the link changed meanwhile, or the other party's peer did not agree.");
    }
    if (attempt.progress === "open" && signer !== "person") {
      throw new NotYetKnown(signer === "peer" ? "The other party's peer has not signed it yet." : "The chain has not decided it yet.");
    }
    // If this is lost, the next try only shows the outcome again.
    await call("acknowledge", attempt.id).catch(() => null);
    return attempt;
  };
  return onceSent(follow());
}

/** `text`, with a word on an attempt that was not this one. */
export function told(attempt: Attempt, text: string): string {
  return attempt.earlier ? `${text} That was your earlier try, so nothing was done twice.` : text;
}
