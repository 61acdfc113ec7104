// Takes Ann and Ben from nothing to a closed link, on their pages alone. `tests/e2e/clients.rs` starts
// their peers, and gives Ann tokens. Lena, who lends and relays, has asked Ben for credit.
// Arguments: the addresses of the two pages, and the width of the screen.

import assert from "node:assert/strict";
import { Member, launch } from "./member.ts";

const BEN = "<b>Ben</b>";
const MEMO = "<img src=x onerror=alert(1)> potatoes";

async function lookRound(ann: Member): Promise<void> {
  await ann.checks("balance-empty", "No links yet");
  const views = {
    Pay: "None yet",
    "Get paid": "None yet",
    Links: "No links yet",
    "Send tokens": "Nothing yet",
    Rebalance: "None yet",
    Offers: "No offer is open",
    Contacts: "No contacts yet",
    Policy: "Passes on no payment",
    Notices: "No notices",
  };
  for (const [view, text] of Object.entries(views)) {
    await ann.opens(view);
    await ann.checks(`${view.toLowerCase().replace(" ", "-")}-empty`, text);
  }
}

async function addContact(member: Member, name: string, other: Member): Promise<void> {
  await other.opens("Balance");
  const address = await other.page.getByRole("region", { name: "Your address" }).locator("code").innerText();
  await member.opens("Contacts");
  await member.types({ Name: name, Address: address.slice(1) });
  await member.presses("Add");
  await member.checks("contacts-refused", "is no SS58 address");
  await member.types({ Address: address });
  await member.presses("Add");
  await member.checks("contacts", `${name} is a contact now`);
}

async function link(ann: Member, ben: Member): Promise<void> {
  await ben.opens("Balance");
  await ben.sees("asks to borrow up to 500 BAL");
  await ben.presses("Accept");
  await ben.sees("Nothing waits for you");
  await ben.opens("Links");
  await ben.picksNext("I want to");
  await ben.types({ "Contact or address": "Anne", Limit: "1,050", Currency: "bal", "Rate, in % a year": "0" });
  await ben.presses("Propose");
  await ben.sees('did you mean "Ann"?');
  await ben.types({ "Contact or address": "Ann" });
  await ben.presses("Propose");
  await ben.checks("links-refused", "This can be 1050 or 1.05");
  await ben.types({ Limit: "50" });
  await ben.presses("Propose");
  await ben.checks("link-proposed", "waits for the other party");

  await ann.opens("Balance");
  await ann.checks("balance-waiting", `${BEN} offers to lend you up to 50 BAL at 0%`);
  await ann.presses("Accept");
  await ann.sees("Credit in BAL");
  await ann.opens("Links");
  await ann.presses(`You borrow from ${BEN}`);
  await ann.types({ "Amount to draw": "51" });
  await ann.presses("Draw");
  await ann.checks("link-refused", "above the limit");
  await ann.types({ "Amount to draw": "10" });
  await ann.presses("Draw");
  await ann.checks("link", "You have drawn 10 BAL");
}

async function becomeLandmark(ben: Member): Promise<void> {
  await ben.opens("Policy");
  await ben.presses("Turn on…", "Introducing lenders");
  await ben.types({ "Fee in BAL for each loan": "much" });
  await ben.presses("Check it");
  await ben.checks("policy-refused", "not a decimal number");
  await ben.types({ "Fee in BAL for each loan": "1,25" });
  await ben.presses("Check it");
  await ben.checks("policy-check", "for 1.25 BAL a loan");
  await ben.presses("Put it in force");
  await ben.sees("Introducing lenders: on");
}

async function payAfterRebalancing(ann: Member, ben: Member): Promise<void> {
  await ben.opens("Get paid");
  await ben.types({ Amount: "120", "What for": MEMO });
  await ben.presses("Make the invoice");
  await ben.page.getByRole("img", { name: "QR code of the invoice" }).waitFor();
  await ben.checks("invoice", MEMO);
  const invoice = await ben.sees(/^ballast1/);

  await ann.opens("Pay");
  await ann.types({ Invoice: invoice.slice(0, -1) });
  await ann.presses("Show the cost");
  await ann.checks("pay-refused", /damaged/);
  await ann.types({ Invoice: invoice });
  await ann.presses("Show the cost");
  await ann.checks("payment-failed", "too little room to pay: 40, and it takes 120");
  await ann.presses("Get room to pay");
  await ann.checks("rebalance", `Have ${BEN}, your best connected neighbour, introduce lenders for 80 BAL`);
  await ann.presses("Get a quote for a loan");
  await ann.checks("quote", "returned when the links close");
  await ann.sees("1.25 BAL");
  await ann.presses("Sign it");
  await ann.checks("settled", "Settled");
  await ann.presses("Back to the payment");
  await ann.checks("payment-quoted", `you owe ${BEN} 50 BAL`);
  await ann.presses("Pay it");
  await ann.checks("payment-paid", /^Paid$/);
  assert.equal(JSON.parse(await ann.saves("Save the receipt")).format, "ballast-receipt");

  await ben.sees(/^Paid$/);
  await ben.opens("Notices");
  await ben.checks("notices", `Ann has paid you 120 BAL: ${MEMO}`);
}

async function send(ann: Member): Promise<void> {
  await ann.opens("Send tokens");
  await ann.types({ "Contact or address": BEN, "Amount in BAL": "5" });
  await ann.presses("Send all…");
  await ann.checks("send-all", "This empties your account");
  await ann.presses("Back");
  await ann.types({ "Contact or address": BEN, "Amount in BAL": "5" });
  await ann.presses("Show the fee");
  await ann.presses("Send it");
  await ann.checks("sent", /^Sent$/);
}

async function forgive(ben: Member): Promise<void> {
  await ben.opens("Links");
  await ben.presses("You lend to Ann");
  await ben.types({ "Amount to repay": "5" });
  await ben.presses("Record a repayment");
  await ben.checks("record", "The debt falls by 5 BAL at once");
  await ben.presses("Record it");
  await ben.sees("It is recorded");
}

async function repayAndClose(ann: Member): Promise<void> {
  await ann.opens("Balance");
  await ann.page.getByRole("img", { name: "You owe: from 0 BAL to 125 BAL" }).waitFor();
  await ann.checks("balance", "Held as deposits");
  await ann.opens("Links");
  await ann.checks("links", "45 of 50 BAL");
  await ann.presses(`You borrow from ${BEN}`);
  await ann.presses("Close the link");
  await ann.sees("repay it first");
  await ann.presses("Repay in tokens");
  await ann.checks("repay", `that you repay ${BEN}, and how much`);
  await ann.presses("Repay it");
  await ann.sees("You have repaid 45 BAL in tokens");
  await ann.presses("Close the link");
  await ann.checks("link-closed", /^closed$/);

  await ann.opens("Books");
  await ann.checks("books", "Closed: agreed");
  const csv = await ann.saves("Save as CSV");
  assert.match(csv, /^time,link,.*landmark_fee.*,-1\.25,.*closed,agreed,0,/s);
}

const [annsPage = "", bensPage = "", width] = process.argv.slice(2);
const browser = await launch();
try {
  const stranger = await Member.at(browser, annsPage.replace(/#.*/, ""), Number(width));
  await stranger.checks("no-token", "needs the peer's token");
  await stranger.page.close();
  const ann = await Member.at(browser, annsPage, Number(width));
  const ben = await Member.at(browser, bensPage, Number(width), "dark");
  await ben.sees("Waiting for you");
  assert(!ben.page.url().includes(new URL(bensPage).hash), "the token leaves the address bar");
  await ben.opens("Books");
  await ben.checks("books-empty", "Nothing has happened yet");

  await lookRound(ann);
  await addContact(ben, "Ann", ann);
  await addContact(ann, BEN, ben);
  await link(ann, ben);
  await becomeLandmark(ben);
  await payAfterRebalancing(ann, ben);
  await send(ann);
  await forgive(ben);
  await repayAndClose(ann);
  await ann.page.context().setOffline(true);
  await ann.checks("offline", "out of reach");
  assert.deepEqual([...ann.problems, ...ben.problems], []);
} finally {
  await browser.close();
}
