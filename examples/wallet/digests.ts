// The bytes that get signed, as docs/formats.md gives them. The chain's metadata supplies the types.

import type { ApiPromise } from "@polkadot/api";
import { compactAddLength, stringToU8a, u8aConcat } from "@polkadot/util";
import { blake2AsU8a } from "@polkadot/util-crypto";

export const VERSION = 1;

export interface Scope {
  request: Uint8Array;
  requestor: Uint8Array;
  expiry: number;
}

export interface Terms {
  currency: string;
  /** Amounts are in units of 10^-12, so they need a bigint. */
  limit: bigint;
  owed: bigint;
  /** In basis points a year. */
  rate: number;
  /** In days since 1970. */
  asOf: number;
}

function hash(tag: string, ...body: Uint8Array[]): Uint8Array {
  return blake2AsU8a(u8aConcat(compactAddLength(stringToU8a(tag)), [VERSION], ...body));
}

export function requestId(requestor: Uint8Array, nonce: Uint8Array): Uint8Array {
  return hash("ballast/request-id", requestor, nonce);
}

export function linkId(borrower: Uint8Array, lender: Uint8Array, nonce: Uint8Array): Uint8Array {
  return hash("ballast/link-id", borrower, lender, nonce);
}

export function commitment(api: ApiPromise, terms: Terms, salt: Uint8Array, agreedAt: number): Uint8Array {
  const currency = new Uint8Array(20);
  currency.set(stringToU8a(terms.currency));
  return hash("ballast/terms", api.createType("BallastPrimitivesLinkOpening", { terms: { ...terms, currency }, salt, agreedAt }).toU8a());
}

export function dealDigest(api: ApiPromise, scope: Scope, deal: object): Uint8Array {
  const encoded = [api.createType("BallastPrimitivesSettlementScope", scope), api.createType("BallastPrimitivesSettlementDeal", deal)];
  return hash("ballast/deal", api.genesisHash, ...encoded.map((value) => value.toU8a()));
}

export function settlementDigest(api: ApiPromise, settlement: object): Uint8Array {
  return hash("ballast/settlement", api.genesisHash, api.createType("BallastPrimitivesSettlement", settlement).toU8a());
}
