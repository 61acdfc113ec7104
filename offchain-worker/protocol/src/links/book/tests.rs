use super::*;
use crate::{
    clock::Reading,
    fixtures::{BLOCK, NOON_MS, TODAY, account, offer, sent},
    history::Origin,
    links::party::{Party, draft, link, new_link, terms, transfer},
    sight::Sight,
    wire::{Draft, LinkMessage, Message},
};
use ballast_primitives::{
    Amount, BoundedVec, ChainView, Deal, LinkStatus, Loan, Payoff, Rate, Scope, Settled, Side,
};

const BORROWER: u8 = 1;
const LENDER: u8 = 2;
const REQUESTOR: u8 = 3;

const FIVE: Amount = Amount::whole(5);

fn shared() -> Link {
    link(BORROWER, LENDER, terms(60, 100, 12))
}

fn pair() -> (Party, Party, LinkId) {
    (Party::new(BORROWER, &[shared()]), Party::new(LENDER, &[shared()]), shared().key.id())
}

fn scope() -> Scope {
    offer(REQUESTOR).scope()
}

/// For the borrower: moves the shared link to 5%.
fn move_it(scope: Scope) -> Draft {
    let cheaper = terms(60, 100, 5);
    let deal = Deal::Transfer(transfer(&shared(), cheaper, Payoff::Tokens(cheaper.owed)));
    draft(REQUESTOR, scope, deal, Some(cheaper))
}

fn settled(applied: &[&Draft], cx: &Context) -> Settled {
    let digests = applied.iter().map(|draft| draft.deal.digest(cx.genesis(), &draft.scope));
    let applied = BoundedVec::truncate_from(digests.collect());
    Settled { block: BLOCK, transfers: 0, loans: 0, applied, skipped: BoundedVec::new() }
}

#[test]
fn a_new_link_opens_only_on_the_other_owners_word_and_after_a_look_at_the_chain() {
    let mut lender = Party::new(LENDER, &[]);
    let mut borrower = Party::new(BORROWER, &[]);
    let with = account(BORROWER);
    let open =
        lender.book.open(&mut lender.cx, with, Side::Lender, Currency::BAL, FIVE, Rate::ZERO);
    let id = open.unwrap().link;
    lender.talk_to(&mut borrower);
    assert!(borrower.book.link(id).is_none());

    let token = borrower.book.proposals().next().unwrap().token();
    assert_eq!(borrower.book.accept(&mut borrower.cx, id, token), Err(Refusal::TooFast));
    let links = vec![(id, LinkStatus::default())];
    let view = ChainView { block: BLOCK, requests: Vec::new(), links };
    borrower.book.observe(&mut borrower.cx, &Sight::new(view, Reading::still(NOON_MS)));
    borrower.book.accept(&mut borrower.cx, id, token).unwrap();
    borrower.talk_to(&mut lender);
    assert!(lender.link(id).is_open());
    assert_eq!(lender.book.take_news()[0], News::Linked(account(BORROWER)));
}

#[test]
fn a_proposal_counts_only_from_the_party_that_signed_it() {
    let (mut borrower, mut lender, id) = pair();
    borrower.book.draw(&mut borrower.cx, id, FIVE).unwrap();
    let Some((_, Message::Link(LinkMessage::Propose(genuine)))) = sent(&mut borrower.cx).pop()
    else {
        panic!("nothing is proposed")
    };
    let mut forged = genuine.clone();
    forged.opening.as_mut().unwrap().terms.owed = Amount::whole(99);

    lender.book.receive(&mut lender.cx, &account(REQUESTOR), LinkMessage::Propose(genuine));
    lender.book.receive(&mut lender.cx, &account(BORROWER), LinkMessage::Propose(forged));
    assert_eq!(sent(&mut lender.cx), []);
    assert_eq!(lender.link(id), &shared());
}

#[test]
fn a_refused_command_stores_and_sends_nothing() {
    let (_, mut lender, id) = pair();
    lender.book.mark_stored();
    let Party { cx, book } = &mut lender;
    assert_eq!(book.draw(cx, id, FIVE), Err(Refusal::NotBorrower));
    assert_eq!(book.repay(cx, id, Some(Amount::whole(61))), Err(Refusal::OverDebt));
    assert_eq!(book.close(cx, id), Err(Refusal::HasDebt));
    assert_eq!(book.decline(cx, id), Err(Refusal::NoProposal));
    assert!(!book.has_changes());
    assert_eq!(sent(cx), []);
}

#[test]
fn a_book_from_an_old_backup_signs_nothing_until_it_has_the_newest_state() {
    let (mut borrower, mut lender, id) = pair();
    let backup: Vec<_> = borrower.book.changes().collect();
    borrower.book.draw(&mut borrower.cx, id, FIVE).unwrap();
    borrower.talk_to(&mut lender);

    borrower.book = Book::load(account(BORROWER), &backup).unwrap();
    assert_eq!(borrower.book.draw(&mut borrower.cx, id, FIVE), Err(Refusal::NotSynced));
    borrower.book.repeat_unanswered(&mut borrower.cx);
    borrower.talk_to(&mut lender);
    assert_eq!(borrower.book.at_rest(&borrower.cx, id).unwrap().opening.terms, terms(65, 100, 12));
}

#[test]
fn a_signed_transfer_freezes_its_link_until_the_expiry_block() {
    let (mut borrower, _, id) = pair();
    borrower.sign(&move_it(scope())).unwrap();
    for (block, expected) in [(scope().expiry - 1, Some(Refusal::Frozen)), (scope().expiry, None)] {
        borrower.see(block);
        borrower.book.resolve_holds(&borrower.cx, scope().request, None);
        assert_eq!(borrower.book.draw(&mut borrower.cx, id, FIVE).err(), expected);
    }
    assert!(borrower.book.lapses().has_lapsed(&account(REQUESTOR), scope().expiry));
}

#[test]
fn a_link_moves_only_if_the_settlement_lists_its_deal() {
    let draft = move_it(scope());
    let moved = [Change::Closed(Closure::Transferred), Change::Opened(Origin::Transfer)];
    for (applied, changes) in [(&[&draft][..], &moved[..]), (&[], &[])] {
        let (mut borrower, ..) = pair();
        borrower.sign(&draft).unwrap();
        let settled = settled(applied, &borrower.cx);
        borrower.book.resolve_holds(&borrower.cx, scope().request, Some(&settled));
        assert_eq!(borrower.changes(), changes);
        assert_eq!(borrower.book.holds().count(), 0);
    }
}

#[test]
fn no_deal_is_signed_without_its_roles_consent() {
    let (mut borrower, _, id) = pair();
    let Party { cx, book } = &mut borrower;
    let no = |_: &mut Context, _: &Book, _: &Draft| Err(Refusal::OwnerRefused);
    book.answer_draft(cx, &account(REQUESTOR), scope().request, move_it(scope()), no);
    assert_eq!(cx.meter().deals.sign, 0);
    assert!(book.at_rest(cx, id).is_ok());
}

#[test]
fn a_draft_must_be_the_requestors_own_show_its_terms_and_expire_in_time() {
    let (mut borrower, ..) = pair();
    let sound = move_it(scope());
    let unsigned = draft(LENDER, scope(), sound.deal.clone(), Some(terms(60, 100, 5)));
    let other_terms = draft(REQUESTOR, scope(), sound.deal.clone(), Some(terms(60, 100, 4)));
    assert_eq!(borrower.sign(&unsigned), Err(Refusal::BadDeal));
    assert_eq!(borrower.sign(&other_terms), Err(Refusal::BadDeal));
    for expiry in [BLOCK, BLOCK + 3601] {
        assert_eq!(borrower.sign(&move_it(Scope { expiry, ..scope() })), Err(Refusal::BadExpiry));
    }
    assert_eq!(borrower.sign(&sound), Ok(()));
}

#[test]
fn a_signed_loan_counts_as_lent_and_its_id_is_taken() {
    let mut lender = Party::new(LENDER, &[]);
    let loan = |terms| {
        let loan = Loan { lender: account(LENDER), link: new_link(1, terms), fee: None };
        draft(REQUESTOR, scope(), Deal::Loan(loan), Some(terms))
    };
    lender.sign(&loan(terms(0, 70, 5))).unwrap();
    let lent = lender.book.exposure(TODAY, Currency::BAL, &account(REQUESTOR), None);
    assert_eq!([lent.loans, lent.to_account], [Amount::whole(70); 2]);
    assert_eq!(lender.sign(&loan(terms(0, 1, 5))), Err(Refusal::BadDeal));
}
