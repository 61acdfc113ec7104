// Builds a settlement, has it signed in every way that the chain takes, submits it and follows it.
// It shares no code with Ballast. Usage, on a dev chain: npm start [ws://127.0.0.1:9944]

import assert from "node:assert/strict";
import { ApiPromise, Keyring, WsProvider } from "@polkadot/api";
import { u8aToHex, u8aWrapBytes } from "@polkadot/util";
import { randomAsU8a } from "@polkadot/util-crypto";
import { VERSION, commitment, dealDigest, linkId, requestId, settlementDigest } from "./digests.js";

type Pair = ReturnType<Keyring["addFromUri"]>;

interface Status {
  status: "unknown" | "pending" | "included" | "finalized" | "failed";
  reason?: string;
  transfers?: number;
  loans?: number;
}

interface Contract {
  commitment: string;
  part: { deal: { loan?: { fee: { amount: string } | null } } };
}

const UNIT = 10n ** 12n;

const provider = new WsProvider(process.argv[2] ?? "ws://127.0.0.1:9944", false);
await provider.connect();
const api = await ApiPromise.create({ provider, noInitWarn: true, throwOnConnect: true });

const keyring = new Keyring();
const requestor = keyring.addFromUri("//Dave", {}, "sr25519");
const submitter = keyring.addFromUri("//Bob", {}, "sr25519");
const borrower = keyring.addFromUri("//Borrower", {}, "ed25519");
const oldLender = keyring.addFromUri("//OldLender", {}, "ecdsa");
const browserLender = keyring.addFromUri("//Lender", {}, "sr25519");
const landmark = keyring.addFromUri("//Landmark", {}, "sr25519");

/** A MultiSignature. A browser wallet wraps what it signs in <Bytes>…</Bytes>. */
function sign(pair: Pair, digest: Uint8Array): Uint8Array {
  return pair.sign(pair === browserLender ? u8aWrapBytes(digest) : digest, { withType: true });
}

const block = (await api.rpc.chain.getHeader()).number.toNumber();
const nonce = randomAsU8a(16);
const scope = { request: requestId(requestor.addressRaw, nonce), requestor: requestor.addressRaw, expiry: block + 100 };

function newLink(limit: bigint, owed: bigint, rate: number): { nonce: Uint8Array; commitment: Uint8Array } {
  const terms = { currency: "BAL", limit, owed, rate, asOf: Math.floor(Date.now() / 86_400_000) };
  return { nonce: randomAsU8a(16), commitment: commitment(api, terms, randomAsU8a(16), block) };
}

function part(deal: object, signers: Pair[]): object {
  const digest = dealDigest(api, scope, deal);
  return { deal, signatures: signers.map((signer) => sign(signer, digest)) };
}

const transfer = {
  borrower: borrower.address,
  oldLender: oldLender.address,
  oldNonce: randomAsU8a(16),
  link: newLink(100n * UNIT, 60n * UNIT, 500),
  payoff: { Credit: newLink(60n * UNIT, 60n * UNIT, 400) },
};
// 2^53 + 1 is the first whole number that a JavaScript number cannot hold.
const loan = { lender: browserLender.address, link: newLink(2n ** 80n, 0n, 600), fee: { landmark: landmark.address, amount: 2n ** 53n + 1n } };
const parts = [part({ Transfer: transfer }, [requestor, borrower, oldLender]), part({ Loan: loan }, [requestor, browserLender])];
const settlement = { version: VERSION, requestor: requestor.address, nonce, expiry: scope.expiry, parts };

const settle = api.tx.rebalancing?.settle;
assert(settle, "this chain has no rebalancing pallet");
const extrinsic = (await settle(settlement, sign(requestor, settlementDigest(api, settlement))).signAsync(submitter, { nonce: -1 })).toHex();
console.log("dry run:", await provider.send("rebalancing_checkSettlement", [extrinsic]));
const request = await provider.send<string>("rebalancing_submitSettlement", [extrinsic]);
assert.equal(request, u8aToHex(scope.request));

const end = await new Promise<Status>((resolve, reject) => {
  const onStatus = (error: Error | null, status: Status): void => {
    if (error) return reject(error);
    console.log(request, status.status);
    if (status.status === "finalized" || status.status === "failed") resolve(status);
  };
  provider.subscribe("rebalancing_request", "rebalancing_subscribeRequest", [request], onStatus).catch(reject);
});
assert.deepEqual([end.status, end.transfers, end.loans], ["finalized", 1, 1], end.reason);

const link = u8aToHex(linkId(requestor.addressRaw, browserLender.addressRaw, loan.link.nonce));
const contract = await provider.send<Contract>("rebalancing_contract", [link]);
assert.equal(contract.commitment, u8aToHex(loan.link.commitment));
assert.equal(contract.part.deal.loan?.fee?.amount, "9007.199254740993");
console.log("the loan's contract is stored under", link);
await api.disconnect();
