//! The targets for payments: their messages, an invoice's text, a receipt, and a list to replay.

use ballast_primitives::{Amount, Currency, Signed, Statement};
use ballast_protocol::{
    Approval, Bill, Command, Document, Input, Invoice, Order, Receipt, Routing,
    wire::{LinkMessage, Message},
};
use ballast_simulator::{Account, Embedded, Network, Policies, Setup, World, files};
use codec::{Decode, DecodeAll, Encode};

const INVOICE: &str = include_str!("../../tests/formats/3/invoice.txt");
const RECEIPT: &str = include_str!("../../tests/formats/3/receipt.json");

const LINE: &str = "borrower,lender,limit,owed\n0,1,100,0\n1,2,100,0\n2,1,50,20";
const PAYER: Account = 0;
const PAYEE: Account = 2;
const AT_ONCE: Order =
    Order { approval: Approval::Given, max_fee: None, again: false, expiry_blocks: None };
/// More than the payment takes, at 10 ms each.
const TICKS: u8 = 32;

fn line() -> Network {
    files::read(LINE.as_bytes(), &Default::default()).expect("a valid network").0
}

/// Three peers, the first of which has just been told to pay the last. Each time they are the same.
fn paying() -> World {
    let network = line();
    let setup = Setup { detailed: true, routing: Routing::Prefix, ..Setup::default() };
    let policies = Policies::new(&network, Currency::USD);
    let mut world = World::new(&network, &policies, setup, &mut Embedded::default())
        .expect("a chain in memory");
    world.build_overlays();
    let bill = Bill {
        amount: Amount::whole(30),
        currency: Currency::USD,
        memo: "a".into(),
        lifetime_ms: 60_000,
    };
    let (_, invoice) = world.invoice(PAYEE, bill).expect("a valid bill");
    world.command(PAYER, Command::Pay { invoice, order: AT_ONCE }).expect("a valid invoice");
    world
}

/// One message more, at some tick of that payment. So a seed has the ids that the peers expect.
#[derive(Encode, Decode)]
struct Intrusion {
    tick: u8,
    from: u8,
    to: u8,
    message: Message,
}

/// Whatever is said, the relay never ends up with less than it had.
pub fn message(bytes: &[u8]) {
    let Ok(Intrusion { tick, from, to, message }) = Intrusion::decode_all(&mut &*bytes) else {
        return;
    };
    let mut world = paying();
    world.run_for(10 * u64::from(tick % TICKS));
    let from = world.id(Account::from(from % 3)).clone();
    world.tell(Account::from(to % 3), Input::Message { from, message });
    world.run_for(3000);
    let before = line();
    assert!(world.now(&before).positions(Currency::USD)[1] >= before.positions(Currency::USD)[1]);
}

/// Each message of the payment, just before it would have come.
pub fn message_seeds() -> Vec<Vec<u8>> {
    let mut world = paying();
    let mut seeds = Vec::new();
    for tick in 0..TICKS {
        let before = [0, 1, 2].map(|to| world.received(to).len());
        world.run_for(10);
        for (to, before) in (0..).zip(before) {
            let received = &world.received(to.into())[before..];
            let is_ours = |it: &&Message| {
                matches!(
                    it,
                    Message::Payment(_)
                        | Message::Link(LinkMessage::Update(_) | LinkMessage::Countersigned { .. })
                )
            };
            for message in received.iter().filter(is_ours) {
                let intrusion =
                    |from| Intrusion { tick, from, to, message: message.clone() }.encode();
                seeds.extend([(to + 1) % 3, (to + 2) % 3].map(intrusion));
            }
        }
    }
    seeds
}

/// As text, in a receipt, or as the bytes behind the checksum, which a fuzzer would not get past.
pub fn invoice(bytes: &[u8]) {
    if let Ok(file) = Document::<Receipt>::parse(bytes) {
        _ = file.content.check(&file.genesis);
    }
    let encoded =
        Signed::<Invoice>::decode_all(&mut &*bytes).ok().filter(|it| it.body.memo.len() < 300);
    let text =
        encoded.map_or_else(|| String::from_utf8_lossy(bytes).into(), |it| Invoice::text(&it));
    let Ok(mut signed) = Invoice::parse(&text) else { return };
    assert_eq!(Invoice::parse(&Invoice::text(&signed)).as_ref(), Ok(&signed));

    // Its payee may be the one who made it up.
    let mut world = paying();
    let genesis = world.peer(PAYER).genesis();
    signed.body.chain = Invoice::chain_of(&genesis);
    signed.body.payee = world.id(PAYEE).clone();
    signed.signature = world.key(PAYEE).sign_digest(signed.body.digest(&genesis));
    _ = world.command(PAYER, Command::Pay { invoice: Invoice::text(&signed), order: AT_ONCE });
    world.run_for(100);
}

pub fn invoice_seeds() -> Vec<Vec<u8>> {
    let signed = Invoice::parse(INVOICE).expect("a valid fixture");
    vec![INVOICE.into(), INVOICE.to_uppercase().into(), RECEIPT.into(), signed.encode()]
}

pub fn file(bytes: &[u8]) {
    let Ok(payments) = files::read_payments(bytes, &line(), &Default::default(), 1000) else {
        return;
    };
    assert!(payments.rows.iter().all(|row| row.payer != row.payee && !row.amount.is_zero()));
    assert_eq!(payments.rows.len() + payments.zero + payments.to_self, payments.notes.rows);
}

pub fn file_seeds() -> Vec<Vec<u8>> {
    ["1.5E1 0 2\n1E-13 1 0", "Title\nAmount;payer;payee;currency\n1.234,5;0;\"1\";USD"]
        .map(Vec::from)
        .into()
}
