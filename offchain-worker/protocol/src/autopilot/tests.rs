use super::*;
use crate::{
    clock::Reading,
    fixtures::{account, sent},
    links::party::{Party, link, terms},
    policy::Who,
    routing::{Overlays, fixtures::overlays},
    transfer::Board,
};
use ballast_primitives::{Currency, Digest};
use std::num::NonZeroU8;

const ME: u8 = 0;
const NEIGHBOUR: u8 = 1;

const DAY_S: u32 = 86_400;

fn whole(count: u32) -> Amount {
    Amount::whole(count)
}

/// It acts on the first failure, and may lend its neighbour 1,000 in thirty days.
fn policy() -> AutopilotPolicy {
    let who = Who::Named(vec![account(NEIGHBOUR)]);
    let usual = AutopilotPolicy::new(Currency::BAL, who, whole(1000));
    AutopilotPolicy { failures: NonZeroU8::MIN, cap: whole(100_000), ..usual }
}

fn nothing(because: Hindrance) -> Verdict {
    Verdict::Nothing { because }
}

fn higher_limit(credit: u32) -> Plan {
    Plan { remedy: Remedy::HigherLimit, credit: whole(credit), with: Some(account(NEIGHBOUR)) }
}

/// A lender whose only borrower has drawn all that it can, so that nobody can pay it.
struct Scene {
    me: Party,
    neighbour: Party,
    link: LinkId,
    overlays: Overlays,
    board: Board,
    requestor: Requestor,
    policy: AutopilotPolicy,
    autopilot: Autopilot,
}

impl Scene {
    fn new(policy: AutopilotPolicy) -> Self {
        let links = [link(NEIGHBOUR, ME, terms(100, 100, 0))];
        let mut me = Party::new(ME, &links);
        let overlays = overlays(&mut me.cx, &[NEIGHBOUR]);
        sent(&mut me.cx);
        Self {
            me,
            neighbour: Party::new(NEIGHBOUR, &links),
            link: links[0].key.id(),
            overlays,
            board: Board::default(),
            requestor: Requestor::default(),
            policy,
            autopilot: Autopilot::default(),
        }
    }

    fn step(&mut self, step: impl FnOnce(&mut Autopilot, &mut Tools)) {
        let Party { cx, book } = &mut self.me;
        let means = &mut Means { cx, book, overlays: &mut self.overlays, board: &mut self.board };
        let policy = Some(&self.policy);
        step(&mut self.autopilot, &mut Tools { means, requestor: &mut self.requestor, policy });
    }

    /// The clocks and the chain go on, each by itself.
    fn pass(&mut self, own_s: u32, chain_s: u32, blocks: u32) {
        for cx in [&mut self.me.cx, &mut self.neighbour.cx] {
            let time_ms = cx.time_ms() + u64::from(chain_s) * 1000;
            cx.begin(cx.now_ms() + u64::from(own_s) * 1000);
            cx.see(cx.block() + blocks, Reading::still(time_ms));
        }
    }

    fn wait(&mut self, seconds: u32) {
        self.pass(seconds, seconds, seconds);
        self.step(Autopilot::on_timer);
    }

    fn verdict(&self) -> Verdict {
        self.autopilot.decisions().last().unwrap().verdict.clone()
    }

    fn miss(&mut self, amount: u32) -> Verdict {
        self.pass(5, 5, 5);
        let miss = Miss {
            invoice: Digest::of(self.me.cx.now_ms()),
            goal: Goal::Receive,
            currency: Currency::BAL,
            amount: whole(amount),
            payer: None,
        };
        self.step(|autopilot, tools| autopilot.on_miss(tools, &miss));
        self.verdict()
    }

    fn answer(&mut self, accepts: bool) -> Verdict {
        self.me.talk_to(&mut self.neighbour);
        let Party { cx, book } = &mut self.neighbour;
        if accepts {
            book.take_more_credit(cx, self.link);
        } else {
            book.decline(cx, self.link).unwrap();
        }
        self.neighbour.talk_to(&mut self.me);
        self.wait(5);
        self.verdict()
    }

    /// The neighbour draws all that it can, by hand.
    fn use_up(&mut self) {
        self.pass(5, 5, 5);
        let room = self.me.book.rooms_on(self.me.cx.today(), Currency::BAL).to_be_paid;
        self.neighbour.book.draw(&mut self.neighbour.cx, self.link, room).unwrap();
        self.neighbour.talk_to(&mut self.me);
    }

    /// A payment of `amount` fails, the neighbour gets a higher limit, and draws it.
    fn lend_for(&mut self, amount: u32) {
        assert!(matches!(self.miss(amount), Verdict::Began(_)), "{}", self.verdict());
        assert!(matches!(self.answer(true), Verdict::Done { .. }), "{}", self.verdict());
        self.use_up();
    }

    fn limit(&self) -> Amount {
        self.me.link(self.link).opening.terms.limit
    }

    fn used(&self) -> Used {
        self.autopilot.used(&self.me.cx, &self.me.book, &self.policy, self.me.cx.time_ms())
    }
}

#[test]
fn a_failed_payment_gets_a_neighbour_room_for_two_like_it() {
    let mut scene = Scene::new(policy());
    assert_eq!(scene.miss(30), Verdict::Began(higher_limit(60)));
    assert_eq!((scene.used().credit, scene.limit()), (whole(60), whole(100)));
    assert_eq!(scene.miss(30), nothing(Hindrance::Busy));

    let done = Verdict::Done { remedy: Remedy::HigherLimit, credit: whole(60), fees: Amount::ZERO };
    assert_eq!(scene.answer(true), done);
    assert_eq!((scene.used().outstanding, scene.limit()), (whole(60), whole(160)));
    assert_eq!(scene.miss(30), nothing(Hindrance::HasRoom));
}

#[test]
fn it_lends_to_nobody_that_the_policy_does_not_name_or_that_is_barred() {
    let mut scene = Scene::new(AutopilotPolicy { who: Who::Named(vec![account(9)]), ..policy() });
    assert_eq!(scene.miss(30), nothing(Hindrance::NoNeighbour));

    let mut scene = Scene::new(policy());
    scene.me.cx.set_barred([account(NEIGHBOUR)].into());
    assert_eq!(scene.miss(30), nothing(Hindrance::NoNeighbour));
}

#[test]
fn one_large_failure_among_small_ones_moves_nothing() {
    let usual = AutopilotPolicy::new(Currency::BAL, policy().who, whole(1000));
    let mut scene = Scene::new(usual);
    for amount in [20, 20, 400, 400, 400, 400] {
        assert_eq!(scene.miss(amount), nothing(Hindrance::TooSoon));
    }
    assert_eq!(scene.miss(400), Verdict::Began(higher_limit(800)));
}

#[test]
fn a_step_is_cut_to_what_is_left_and_not_taken_if_that_would_not_help() {
    let mut scene = Scene::new(policy());
    scene.lend_for(400);
    assert_eq!(scene.miss(201), nothing(Hindrance::NoCredit));
    assert_eq!(scene.miss(150), Verdict::Began(higher_limit(200)));
}

#[test]
fn a_budget_comes_back_only_when_both_the_chains_time_and_its_blocks_have_passed() {
    let period = 30 * DAY_S;
    let is_back = |own_s, chain_s, blocks| {
        let mut scene = Scene::new(policy());
        scene.lend_for(500);
        scene.pass(own_s, chain_s, blocks);
        scene.miss(100) != nothing(Hindrance::NoCredit)
    };
    assert!(!is_back(10 * period, 0, 0));
    assert!(!is_back(0, 10 * period, 0));
    assert!(!is_back(0, 0, 10 * period));
    assert!(!is_back(period, period - 60, period - 60));
    assert!(is_back(0, period, period));
}

#[test]
fn the_cap_holds_over_all_periods_until_the_credit_is_taken_back() {
    let mut scene = Scene::new(AutopilotPolicy { cap: whole(1000), ..policy() });
    scene.lend_for(500);
    scene.wait(90 * DAY_S);
    assert_eq!(scene.miss(100), nothing(Hindrance::AtCap));

    let Party { cx, book } = &mut scene.me;
    book.repay(cx, scene.link, None).unwrap();
    scene.me.talk_to(&mut scene.neighbour);
    assert_eq!(scene.used().outstanding, whole(1000), "it can be drawn again");
    scene.wait(5);
    let Party { cx, book } = &mut scene.me;
    book.close(cx, scene.link).unwrap();
    scene.me.talk_to(&mut scene.neighbour);
    assert_eq!(scene.used().outstanding, Amount::ZERO);
}

#[test]
fn a_refused_step_costs_nothing_and_each_doubles_the_pause() {
    let mut scene = Scene::new(policy());
    for minutes in [1, 2, 4, 8] {
        assert_eq!(scene.miss(30), Verdict::Began(higher_limit(60)));
        let because = Setback::NotAccepted;
        assert_eq!(scene.answer(false), Verdict::Failed { remedy: Remedy::HigherLimit, because });
        assert_eq!(scene.used(), Used::default());
        scene.wait(minutes * 60 - 10);
        assert_eq!(scene.miss(30), nothing(Hindrance::Paused));
    }
}

#[test]
fn a_limit_that_is_signed_for_a_silent_neighbour_stays_spent() {
    let mut scene = Scene::new(policy());
    scene.miss(30);
    scene.wait(120);
    scene.wait(30);
    let because = Setback::Unanswered;
    assert_eq!(scene.verdict(), Verdict::Failed { remedy: Remedy::HigherLimit, because });
    assert_eq!((scene.used().credit, scene.used().outstanding), (whole(60), whole(60)));
}

#[test]
fn it_stops_after_three_steps_that_no_payment_has_used_until_the_owner_starts_it() {
    let mut scene = Scene::new(policy());
    for _ in 0..3 {
        scene.lend_for(10);
    }
    scene.wait(90 * DAY_S);
    assert_eq!(scene.miss(10), nothing(Hindrance::Fruitless));
    scene.step(|autopilot, tools| autopilot.set_mode(tools, Mode::Running));
    assert_eq!(scene.miss(10), Verdict::Began(higher_limit(20)));
}

#[test]
fn a_dry_run_logs_the_step_and_signs_nothing() {
    let mut scene = Scene::new(policy());
    scene.step(|autopilot, tools| autopilot.set_mode(tools, Mode::DryRun));
    assert_eq!(scene.miss(30), Verdict::WouldBegin(higher_limit(60)));
    assert_eq!((scene.me.tell(&mut scene.neighbour), scene.used()), (0, Used::default()));
}

#[test]
fn a_stop_withdraws_what_is_proposed() {
    let mut scene = Scene::new(policy());
    scene.miss(30);
    scene.me.talk_to(&mut scene.neighbour);
    scene.pass(1, 1, 1);
    scene.step(|autopilot, tools| autopilot.set_mode(tools, Mode::Stopped));
    scene.answer(true);
    assert_eq!((scene.limit(), scene.used()), (whole(100), Used::default()));
    assert_eq!(scene.miss(30), nothing(Hindrance::Stopped));
}

#[test]
fn a_peer_that_is_unsure_of_the_chain_takes_no_step() {
    let mut scene = Scene::new(AutopilotPolicy { room_to_be_paid: whole(40), ..policy() });
    scene.me.cx.doubt();
    scene.step(Autopilot::on_timer);
    assert_eq!(scene.autopilot.decisions().count(), 0);
    scene.wait(1);
    assert_eq!(scene.verdict(), Verdict::Began(higher_limit(50)));
}

#[test]
fn a_room_that_stays_low_is_logged_once() {
    let mut scene = Scene::new(AutopilotPolicy { room_to_be_paid: whole(5000), ..policy() });
    scene.wait(30);
    assert_eq!(scene.verdict(), nothing(Hindrance::NoCredit));
    scene.autopilot.mark_stored();
    scene.wait(30);
    assert!(!scene.autopilot.has_changes());
}

#[test]
fn a_step_under_way_and_its_cost_are_stored_with_its_first_message() {
    let mut scene = Scene::new(policy());
    scene.miss(30);
    let records: Vec<_> = scene.autopilot.changes().collect();
    scene.autopilot = Autopilot::load(&mut scene.me.cx, &records).unwrap();
    assert_eq!(scene.used().credit, whole(60));
    assert!(matches!(scene.answer(true), Verdict::Done { .. }));
}

#[test]
fn a_restore_stops_it() {
    let mut scene = Scene::new(policy());
    scene.step(Autopilot::note_restore);
    assert_eq!(scene.miss(30), nothing(Hindrance::Stopped));
}

impl Scene {
    /// The owner changes the limit by hand.
    fn set_limit(&mut self, limit: u32) {
        self.pass(5, 5, 5);
        let Party { cx, book } = &mut self.me;
        book.set_conditions(cx, self.link, Some(whole(limit)), None).unwrap();
        self.me.talk_to(&mut self.neighbour);
        self.accept_by_hand();
    }

    fn accept_by_hand(&mut self) {
        let Party { cx, book } = &mut self.neighbour;
        let token = book.proposals().next().unwrap().token();
        book.accept(cx, self.link, token).unwrap();
        self.neighbour.talk_to(&mut self.me);
    }
}

#[test]
fn all_of_a_limit_counts_that_goes_back_above_the_debt() {
    let mut scene = Scene::new(AutopilotPolicy { cap: whole(50), ..policy() });
    scene.set_limit(0);
    assert_eq!(scene.miss(2), nothing(Hindrance::AtCap));

    scene.set_limit(99);
    assert_eq!(scene.miss(10), Verdict::Began(higher_limit(20)));
    scene.answer(true);
    assert_eq!((scene.limit(), scene.used().outstanding), (whole(119), whole(20)));
}

#[test]
fn a_limit_that_the_owner_cuts_back_frees_the_cap() {
    let mut scene = Scene::new(policy());
    scene.miss(30);
    scene.answer(true);
    scene.set_limit(110);
    assert_eq!((scene.used().outstanding, scene.used().credit), (whole(10), whole(60)));
    scene.miss(30);
    scene.answer(true);
    assert_eq!((scene.limit(), scene.used().outstanding), (whole(170), whole(70)));
}

#[test]
fn a_limit_that_the_owner_withdrew_is_not_built_on() {
    let mut scene = Scene::new(policy());
    let Party { cx, book } = &mut scene.me;
    book.set_conditions(cx, scene.link, Some(whole(120)), None).unwrap();
    scene.me.talk_to(&mut scene.neighbour);
    scene.me.book.decline(&mut scene.me.cx, scene.link).unwrap();
    sent(&mut scene.me.cx);
    scene.accept_by_hand();
    assert_eq!(scene.limit(), whole(120));
    assert_eq!(scene.miss(30), nothing(Hindrance::NoNeighbour));
}

#[test]
fn a_limit_that_is_only_signed_counts_also_on_a_link_that_it_has_taken_over() {
    let mut scene = Scene::new(policy());
    scene.autopilot.ledger.grant_all(scene.link);
    assert_eq!(scene.miss(30), Verdict::Began(higher_limit(60)));
    assert_eq!(scene.used().outstanding, whole(160));
}

#[test]
fn a_limit_that_is_shown_after_its_withdrawal_is_no_success_and_no_room() {
    let mut scene = Scene::new(policy());
    scene.miss(30);
    scene.me.talk_to(&mut scene.neighbour);
    scene.wait(120);
    sent(&mut scene.me.cx);
    scene.accept_by_hand();
    scene.wait(1);
    let because = Setback::Unanswered;
    assert_eq!(scene.verdict(), Verdict::Failed { remedy: Remedy::HigherLimit, because });
    assert_eq!(scene.me.book.rooms_on(scene.me.cx.today(), Currency::BAL).to_be_paid, Amount::ZERO);
}

#[test]
fn a_neighbour_whose_proposal_waits_for_the_owner_is_passed_over() {
    let mut scene = Scene::new(policy());
    let Party { cx, book } = &mut scene.neighbour;
    book.repay(cx, scene.link, Some(whole(1))).unwrap();
    scene.neighbour.talk_to(&mut scene.me);
    assert_eq!(scene.miss(30), nothing(Hindrance::NoNeighbour));
}
