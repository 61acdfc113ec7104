use super::*;
use crate::{
    clock::Reading,
    fixtures::{NOON_MS, context, sent},
    history::Change,
    links::party::{link, terms},
    store::Table,
    wire::Message,
};
use ballast_primitives::{Amount, LinkId, Rate};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha12Rng;
use std::collections::BTreeMap;

const BORROWER: usize = 0;
const LENDER: usize = 1;

const DRAW: Edit = Edit::Draw(Amount::whole(5));
const REPAY: Edit = Edit::Repay(Amount::whole(5));
const RAISE: Edit = Edit::Set(Conditions { limit: Amount::whole(2000), rate: Rate::ZERO });

/// One party, with nothing but its key and the link.
struct End {
    cx: Context,
    id: LinkId,
    table: Table<Link>,
    history: Vec<Change>,
    /// What it has sent and the other party has not got.
    mail: Vec<LinkMessage>,
    /// What it has signed, by number.
    signed: BTreeMap<u32, Commitment>,
}

impl End {
    fn new(number: u8) -> Self {
        let link = link(0, 1, terms(100, 1000, 0));
        let id = link.key.id();
        let mut table = Table::default();
        table.insert(id, link);
        let cx = context(number);
        Self { cx, id, table, history: Vec::new(), mail: Vec::new(), signed: BTreeMap::new() }
    }

    fn link(&self) -> &Link {
        self.table.get(&self.id).unwrap()
    }

    fn step_on<T>(&mut self, footing: Footing, step: impl FnOnce(&mut Channel) -> T) -> T {
        let mut channel = Channel::new(&mut self.cx, self.table.row(&self.id).unwrap(), footing);
        let result = step(&mut channel);
        self.history.extend(channel.finish().0.iter().map(|line| line.change));
        self.post();
        result
    }

    fn step<T>(&mut self, step: impl FnOnce(&mut Channel) -> T) -> T {
        self.step_on(Footing::Firm, step)
    }

    fn post(&mut self) {
        for (_, message) in sent(&mut self.cx) {
            let Message::Link(message) = message else { panic!("a channel sent {message:?}") };
            let state = match &message {
                LinkMessage::Propose(proposal) => proposal.state(),
                _ => self.link().co_signed().unwrap().state(),
            };
            let first = self.signed.entry(state.sequence).or_insert(state.commitment);
            assert_eq!(*first, state.commitment, "two states are numbered {}", state.sequence);
            self.mail.push(message);
        }
    }

    fn ask(&mut self, edit: Edit) -> Result<u32, Refusal> {
        self.step(|channel| channel.ask(|_| edit))
    }

    fn accept(&mut self) -> Result<u32, Refusal> {
        let token = self.link().waiting().ok_or(Refusal::NoProposal)?.token();
        self.step(|channel| channel.accept(token))
    }

    fn decline(&mut self) -> Result<(), Refusal> {
        self.step(|channel| channel.decline())
    }

    fn receive(&mut self, message: LinkMessage) {
        match message {
            LinkMessage::Propose(proposal) => self.step(|channel| channel.on_proposal(*proposal)),
            LinkMessage::State(shown) if shown.sequence > self.link().sequence => {
                self.step(|channel| channel.adopt((*shown).into()))
            }
            _ => {}
        }
    }

    fn next_block(&mut self) {
        self.cx.see(self.cx.block() + 1, Reading::still(NOON_MS));
        self.step(|channel| channel.tend());
        self.mail.extend(self.link().unanswered());
    }

    /// The debt, by its history alone.
    fn debt_on_record(&self) -> Amount {
        self.history.iter().fold(Amount::whole(100), |debt, change| match change {
            Change::Drawn(more) => debt.checked_add(*more).unwrap(),
            Change::Repaid(less) => debt.checked_sub(*less).unwrap(),
            _ => debt,
        })
    }
}

fn pair() -> [End; 2] {
    [End::new(0), End::new(1)]
}

fn deliver(ends: &mut [End; 2]) {
    while let Some(from) = ends.iter().position(|end| !end.mail.is_empty()) {
        let message = ends[from].mail.remove(0);
        ends[1 - from].receive(message);
    }
}

/// Lets a block pass, and all mail arrive.
fn go_on(ends: &mut [End; 2]) {
    for end in ends.iter_mut() {
        end.next_block();
    }
    deliver(ends);
}

#[track_caller]
fn assert_at_rest_on(ends: &[End; 2], terms: Terms) {
    for end in ends {
        assert_eq!(end.link().opening.terms, terms);
        assert_eq!(end.link().proposal, None);
        assert_eq!(end.link().co_signed(), ends[0].link().co_signed());
    }
}

#[test]
fn a_draw_counts_only_with_both_signatures() {
    let mut ends = pair();
    ends[BORROWER].ask(DRAW).unwrap();
    assert_eq!(ends[BORROWER].link().opening.terms, terms(100, 1000, 0));
    deliver(&mut ends);
    assert_at_rest_on(&ends, terms(105, 1000, 0));
    assert!(ends[0].link().co_signed().is_some());
}

#[test]
fn a_repayment_waits_for_the_lenders_owner_and_for_the_token_that_it_was_shown() {
    let mut ends = pair();
    ends[BORROWER].ask(REPAY).unwrap();
    deliver(&mut ends);
    let stale = ends[LENDER].step(|channel| channel.accept(Commitment([1; 32])));
    assert_eq!(stale, Err(Refusal::StateDiffers));
    assert_eq!(ends[LENDER].history, []);

    ends[LENDER].accept().unwrap();
    deliver(&mut ends);
    assert_at_rest_on(&ends, terms(95, 1000, 0));
}

#[test]
fn a_refusal_outbids_the_proposal_with_the_present_terms() {
    let mut ends = pair();
    let asked = ends[BORROWER].ask(RAISE).unwrap();
    deliver(&mut ends);
    ends[LENDER].decline().unwrap();
    deliver(&mut ends);
    assert_at_rest_on(&ends, terms(100, 1000, 0));
    assert!(ends[BORROWER].link().sequence > asked);
    assert_eq!(ends[BORROWER].history, [Change::Refused]);
}

#[test]
fn a_raise_that_was_withdrawn_too_late_allows_no_draw_unasked() {
    let mut ends = pair();
    ends[LENDER].ask(RAISE).unwrap();
    deliver(&mut ends);
    ends[BORROWER].accept().unwrap();
    ends[LENDER].decline().unwrap();
    go_on(&mut ends);
    go_on(&mut ends);

    // The raise stands, since both signed it. Yet the lender signs no draw that needs it.
    assert_at_rest_on(&ends, terms(100, 2000, 0));
    ends[BORROWER].ask(Edit::Draw(Amount::whole(1500))).unwrap();
    deliver(&mut ends);
    assert!(ends[LENDER].link().waiting().is_some());
    assert_eq!(ends[LENDER].link().opening.terms, terms(100, 2000, 0));
}

#[test]
fn a_refused_draw_and_a_repayment_that_cannot_be_countersigned_both_end() {
    let mut ends = pair();
    let later = ends[BORROWER].cx.block() + 100;
    ends[BORROWER].step(|channel| channel.link.claimed_at = later);
    ends[BORROWER].ask(DRAW).unwrap();
    ends[LENDER].ask(REPAY).unwrap();
    ends[LENDER].step(|channel| channel.cut(Amount::whole(100))).unwrap();
    for _ in 0..10 {
        go_on(&mut ends);
    }
    for end in &ends {
        assert_eq!(end.history, [Change::Refused]);
        assert_eq!(end.link().opening.terms, terms(100, 1000, 0));
    }
}

#[test]
fn a_link_takes_one_change_at_a_time() {
    let mut ends = pair();
    ends[BORROWER].ask(REPAY).unwrap();
    assert_eq!(ends[BORROWER].ask(DRAW), Err(Refusal::Unanswered));
    deliver(&mut ends);
    assert_eq!(ends[LENDER].ask(RAISE), Err(Refusal::Unanswered));
}

#[test]
fn a_party_that_is_not_on_firm_footing_signs_nothing() {
    for (footing, refusal) in
        [(Footing::Unsure, Refusal::Unsure), (Footing::NotSynced, Refusal::NotSynced)]
    {
        let [mut borrower, mut lender] = pair();
        assert_eq!(borrower.step_on(footing, |channel| channel.ask(|_| DRAW)), Err(refusal));
        borrower.ask(DRAW).unwrap();
        let Some(LinkMessage::Propose(draw)) = borrower.mail.pop() else { panic!() };
        lender.step_on(footing, |channel| channel.on_proposal(*draw));
        assert!(lender.signed.is_empty());
    }
}

#[test]
fn a_signature_that_was_kept_back_counts_once_the_chain_shows_it() {
    let [mut borrower, _] = pair();
    let sequence = borrower.ask(DRAW).unwrap();
    let commitment = borrower.signed[&sequence];
    borrower.step(|channel| channel.learn_from_chain(StateNumber::plain(sequence), commitment));
    assert_eq!(borrower.history, [Change::Drawn(Amount::whole(5))]);

    borrower.step(|channel| {
        channel.learn_from_chain(StateNumber::plain(sequence + 2), Commitment([1; 32]))
    });
    assert_eq!(borrower.ask(DRAW), Err(Refusal::Behind));
}

/// One party does one thing, which may well be refused.
fn act(rng: &mut ChaCha12Rng, ends: &mut [End; 2]) {
    let me = rng.gen_range(0..2);
    let amount = Amount::whole(rng.gen_range(1..60));
    match rng.gen_range(0..12) {
        0 if me == BORROWER => _ = ends[me].ask(Edit::Draw(amount)),
        0 | 1 => _ = ends[me].ask(Edit::Repay(amount)),
        2 => {
            let limit = Amount::whole(rng.gen_range(100..300));
            _ = ends[me].ask(Edit::Set(Conditions { limit, rate: Rate::ZERO }));
        }
        3 => _ = ends[me].accept(),
        4 => _ = ends[me].decline(),
        5 => {
            for end in ends {
                end.next_block();
            }
        }
        _ if ends[me].mail.is_empty() => {}
        fate => {
            let place = rng.gen_range(0..ends[me].mail.len());
            let message = ends[me].mail.remove(place);
            match fate {
                6 => {}
                7 => ends[me].mail.extend([message.clone(), message]),
                _ => ends[1 - me].receive(message),
            }
        }
    }
}

#[test]
fn two_parties_that_propose_refuse_and_withdraw_in_any_order_end_on_the_same_terms() {
    let mut all_lines = Vec::new();
    for seed in 0..300 {
        println!("seed {seed}");
        let rng = &mut ChaCha12Rng::seed_from_u64(seed);
        let mut ends = pair();
        for _ in 0..80 {
            act(rng, &mut ends);
        }
        // From here on mail arrives, and each owner answers what waits for it.
        for _ in 0..8 {
            go_on(&mut ends);
            for end in ends.iter_mut().filter(|end| end.link().waiting().is_some()) {
                if rng.r#gen() {
                    _ = end.accept();
                } else {
                    _ = end.decline();
                }
            }
        }

        let terms = ends[BORROWER].link().opening.terms;
        assert_at_rest_on(&ends, terms);
        for end in ends {
            assert_eq!(end.debt_on_record(), terms.owed);
            all_lines.extend(end.history);
        }
    }
    let count = |is_it: fn(&Change) -> bool| all_lines.iter().filter(|line| is_it(line)).count();
    assert!(count(|line| matches!(line, Change::Drawn(_))) > 100);
    assert!(count(|line| matches!(line, Change::Repaid(_))) > 100);
    assert!(count(|line| *line == Change::Changed) > 100);
    assert!(count(|line| *line == Change::Refused) > 100);
}
