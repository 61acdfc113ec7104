// The peer's answers, as far as the page reads them. `docs/peer-rpc.md` describes them.

/** A decimal string. It never becomes a float, except to be drawn. */
export type Amount = string;
export type Address = string;
export type Id = string;
export type Goal = "pay" | "receive";
export type Progress = "open" | "done" | "failed";
export type Span = "day" | "month" | "year";

export interface Command {
  command: string;
  [field: string]: unknown;
}

export interface Attempt {
  id: Id;
  reply: { link?: Id; request_id?: Id };
  progress: Progress;
  earlier: boolean;
}

export interface Info {
  block: number;
  wrong_clock: string | null;
  counts: { connections: number };
}

export interface Contact {
  name: string;
  account: Address;
  from_config: boolean;
}

export interface Position {
  currency: string;
  links: number;
  owe: Amount;
  owed: Amount;
  room_to_pay: Amount;
  room_to_be_paid: Amount;
  interest_paid: Amount;
  interest_earned: Amount;
}

export interface Wait {
  kind: "leaving" | "request" | "send" | "payoff" | "shortfall" | "proposal" | "offer" | "new_link";
  id: Id;
  text: string;
  yes: Command | null;
  no: Command | null;
}

export interface Balance {
  account: Address;
  tokens: Record<"free" | "held" | "deposits" | "escrow", Amount> | null;
  currencies: Position[];
  waiting: Wait[];
  more_waiting: number;
  trouble: string | null;
}

export type Point = { time_ms: number } & Record<"tokens" | "held" | "lent" | "borrowed", Amount>;

export interface Terms {
  currency: string;
  limit: Amount;
  owed: Amount;
  rate: string;
}

export interface Proposal {
  change: "opened" | "drawn" | "repaid" | "changed" | "refused" | "closed";
  detail?: Amount;
  by_me: boolean;
  terms: Terms | null;
  commitment: Id;
}

export interface Link {
  link: Id;
  borrower: Address;
  lender: Address;
  terms: Terms;
  stage: "proposed" | "dropped" | "open" | "closed";
  proposal: Proposal | null;
  origin?: string;
  has_contract?: boolean;
  frozen?: boolean;
  behind?: boolean;
  leaving?: boolean;
  not_posted?: string | null;
  closing_until?: number | null;
  shortfall?: Amount | null;
  cut?: Amount;
  locks?: { expiry: number }[];
}

export interface Payment {
  payment: Id;
  direction: "in" | "out";
  status: "open" | "searching" | "quoted" | "locking" | "committed" | "paid" | "failed" | "unknown";
  cause?: string;
  needed?: Amount;
  reason: string | null;
  ended: boolean;
  invoice: string;
  payee: Address;
  payer: Address | null;
  amount: Amount;
  currency: string;
  memo: string;
  time_ms: number;
  expires_ms: number;
  fee: Amount | null;
  links: { link: Id; with: Address; side: "borrower" | "lender"; owed: Amount }[];
  quote: Id | null;
  expiry: number | null;
  from_before_start: boolean;
  uncovered: boolean;
}

export interface SendQuote {
  to: Address;
  amount: Amount;
  fee: Amount;
  left: Amount;
  empties: boolean;
  to_is_new: boolean;
}

export interface Sent {
  send: Id;
  to: Address;
  amount: Amount;
  all: boolean;
  fee: Amount;
  time_ms: number;
  status: "pending" | "sent" | "failed" | "unknown";
  reason?: string;
  expiry: number;
  stands: boolean;
  earlier: boolean;
}

export interface RepaymentQuote {
  lender: Address;
  amount: Amount;
  fee: Amount;
  owed: Amount;
}

export interface Ask {
  currency: string;
  transfer: { amount: Amount; rate: string } | null;
  borrow: Amount | null;
  landmark: Address | null;
}

export interface Way {
  remedy: "higher_limit" | "bailout" | "transfer";
  text: string;
  start: Command & Partial<Ask>;
}

export interface Advice {
  currency: string;
  room: Amount;
  missing: Amount;
  ways: Way[];
}

export interface Line {
  link: Id;
  borrower: Address;
  lender: Address;
  terms: Terms;
  old_lender: Address | null;
  payoff: { kind: "nothing" | "credit" | "tokens"; rate?: string };
  skipped: string | null;
}

type Rooms = Record<"to_pay" | "to_be_paid", Amount>;

export interface Request {
  request_id: Id;
  status: string;
  open?: boolean;
  reason?: string;
  responses: number;
  started_ms: number;
  expiry: number;
  ask: Ask;
  lines: Line[];
  declined: { account: Address; reason: string }[];
  totals: Record<"moved" | "debt_moved" | "borrowed" | "interest_earned" | "interest_paid" | "interest_if_drawn" | "tokens_paid" | "landmark_fee", Amount>;
  rooms?: { before: Rooms; after: Rooms };
}

export interface Cost {
  chain_fee: Amount;
  deposit: Amount;
  shortage: string | null;
}

export interface Offer {
  request_id: Id;
  requestor: Address;
  amount: Amount;
  currency: string;
  rate: string;
  deadline_ms: number;
  taken: boolean | null;
  fits: { terms: Terms; yearly_saving: Amount } | null;
}

export interface StandingOffer {
  offer: Id;
  status: string;
  ask: Ask;
  until_ms: number;
  filled: Amount;
}

export interface Row {
  time_ms: number;
  change: string;
  detail: string;
  book: "tokens" | "held" | "lent" | "borrowed";
  currency: string;
  amount: Amount;
  with: Address | null;
  terms: Terms | null;
  memo: string;
}

interface Paged {
  next: string | null;
  warning: string | null;
}

export interface Role {
  role: string;
  title: string;
  on: boolean;
  does: string[];
  most_to_lose: string;
  settings: { key: string; value: string | null; required: boolean; help: string }[];
}

export interface Policy {
  roles: Role[];
  notice: string | null;
}

export interface Notice {
  number: number;
  time_ms: number;
  kind: string;
  text: string;
}

export interface Notices {
  notices: Notice[];
  hooks: { command: string | null; web_hook: string | null };
  hook_failure: string | null;
}

/** What each method `peer_…` answers. */
export interface Methods {
  acknowledge: null;
  acknowledgeSend: null;
  addContact: Contact;
  advice: Advice;
  approvePayment: Payment;
  attempt: Attempt;
  balance: Balance;
  books: Paged & { rows: Row[] };
  booksCsv: Paged & { csv: string };
  cancelPayment: Payment;
  command: unknown;
  contacts: Contact[];
  cost: Cost;
  forceClose: null;
  info: Info;
  invoice: Payment;
  links: Link[];
  notices: Notices;
  offers: { offers: Offer[] };
  pay: Payment;
  payment: Payment;
  payments: Payment[];
  policy: Policy;
  progress: Progress;
  qr: string[];
  quoteRepayment: RepaymentQuote;
  quoteSend: SendQuote;
  read: string;
  receipt: unknown;
  removeContact: Contact;
  request: Request;
  requests: Request[];
  send: Sent;
  sends: Sent[];
  setPolicy: Policy;
  setWebHook: unknown;
  standing: StandingOffer[];
  testHooks: null;
  trend: { span: Span; points: Point[] };
}
