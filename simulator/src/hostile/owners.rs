//! What honest owners say to their peers, and what befalls those.

use super::{
    Finding,
    checker::Word,
    dice::Dice,
    parties::{GANG, HONEST, KNOWN, Party},
    policies::percent,
    town::Town,
};
use ballast_primitives::{Amount, Currency, LinkId, Side};
use ballast_protocol::{Ask, Bid, Command, Link, Status};
use std::collections::BTreeSet;

#[derive(Clone, Copy)]
enum Deed {
    Open,
    Accept,
    Decline,
    Draw,
    Repay,
    RepayInTokens,
    Cut,
    Change,
    Close,
    Leave,
    Rebalance,
    Answer,
    Crash,
    BackUp,
    Restore,
    GoOffline,
    LoseNode,
    Sleep,
}

/// With the usual chance in a second, in percent.
const DEEDS: [(Deed, u32); 18] = [
    (Deed::Open, 6),
    (Deed::Accept, 30),
    (Deed::Decline, 15),
    (Deed::Draw, 20),
    (Deed::Repay, 12),
    (Deed::RepayInTokens, 6),
    (Deed::Cut, 3),
    (Deed::Change, 8),
    (Deed::Close, 4),
    (Deed::Leave, 3),
    (Deed::Rebalance, 6),
    (Deed::Answer, 30),
    (Deed::Crash, 2),
    (Deed::BackUp, 6),
    (Deed::Restore, 3),
    (Deed::GoOffline, 2),
    (Deed::LoseNode, 2),
    (Deed::Sleep, 2),
];

const DAY_BLOCKS: u32 = 86_400;

pub(super) struct Owners {
    dice: Dice,
    habits: Vec<(Deed, u32)>,
    /// An owner remembers the links that it has accepted, even if its peer does not.
    accepted: BTreeSet<LinkId>,
    /// What owners have been shown, and will say yes to in a while.
    prompts: Vec<(Party, Command, Word)>,
}

impl Owners {
    pub fn new(mut dice: Dice) -> Self {
        Self { habits: dice.habits(&DEEDS), dice, accepted: BTreeSet::new(), prompts: Vec::new() }
    }

    pub fn propose_first_links(&mut self, town: &mut Town) -> Result<(), Finding> {
        for owner in HONEST {
            let next = (owner + 1) % HONEST.end;
            let lender = self.dice.one_of([KNOWN.start, KNOWN.start + 1]);
            let borrower = self.dice.one_of([KNOWN.start, KNOWN.start + 1]);
            let links = [(next, Side::Lender), (lender, Side::Borrower), (borrower, Side::Lender)];
            for (with, side) in links {
                if self.dice.percent(70) {
                    let open = self.open(town, with, side);
                    town.command(owner, open)?;
                }
            }
        }
        Ok(())
    }

    pub fn accept_all(&mut self, town: &mut Town) -> Result<(), Finding> {
        for owner in HONEST {
            if let Some(accept) = self.accept(town, owner) {
                town.command(owner, accept)?;
            }
        }
        Ok(())
    }

    pub fn draw_on_all(&mut self, town: &mut Town) -> Result<(), Finding> {
        let links: Vec<_> = town.links().map(|(owner, link, _)| (owner, link)).collect();
        for (owner, link) in links {
            town.command(owner, Command::Draw { link, amount: Amount::whole(60) })?;
        }
        Ok(())
    }

    /// A borrower that the gang does not answer has had enough.
    pub fn leave_the_silent(&mut self, town: &mut Town) -> Result<(), Finding> {
        let is_ignored = |(owner, _, link): &(Party, LinkId, &Link)| {
            let lender = town.party(&link.key.lender);
            link.key.borrower == town.accounts[*owner]
                && (link.proposal.is_some() || link.has_update() || link.has_queued())
                && lender.is_some_and(|lender| GANG.contains(&lender))
        };
        let links: Vec<_> =
            town.links().filter(is_ignored).map(|(owner, id, _)| (owner, id)).collect();
        for (owner, link) in links {
            town.command(owner, Command::Leave { link })?;
        }
        Ok(())
    }

    pub fn act(&mut self, town: &mut Town) -> Result<(), Finding> {
        for (owner, command, word) in std::mem::take(&mut self.prompts) {
            if self.dice.percent(40) {
                town.carry_out(owner, command, word)?;
            } else {
                self.prompts.push((owner, command, word));
            }
        }
        for deed in self.dice.roll(&self.habits) {
            let owner = self.dice.one_of([0, 1, 2]);
            match deed {
                Deed::Crash => town.restart(owner)?,
                Deed::BackUp => town.back_up(owner),
                Deed::Restore => town.restore(owner)?,
                Deed::GoOffline => town.homes[owner].offline = self.dice.one_of([3, 8, 20]),
                Deed::LoseNode => town.homes[owner].blind = self.dice.one_of([3, 8, 30]),
                Deed::Sleep => {
                    town.next_block(self.dice.one_of([20, 140, DAY_BLOCKS, 200 * DAY_BLOCKS]))?
                }
                deed => match self.command(town, owner, deed) {
                    Some(command @ Command::Accept { .. }) if self.dice.percent(50) => {
                        let word = town.understand(owner, &command);
                        self.prompts.push((owner, command, word));
                    }
                    Some(command) => town.command(owner, command)?,
                    None => {}
                },
            }
        }
        self.decide_on_quotes(town)
    }

    fn command(&mut self, town: &Town, owner: Party, deed: Deed) -> Option<Command> {
        let peer = &town.homes[owner].peer;
        let open = || peer.links().filter(|(_, link)| link.is_open());
        let borrowed = open().filter(|(_, link)| link.key.borrower == *peer.account());
        let amount = Amount::whole(self.dice.one_of([1, 10, 30]));
        Some(match deed {
            Deed::Open => {
                let with = self.dice.pick((0..KNOWN.end).filter(|other| *other != owner))?;
                let side = self.dice.one_of([Side::Borrower, Side::Lender]);
                self.open(town, with, side)
            }
            Deed::Accept => self.accept(town, owner)?,
            Deed::Decline => {
                let own = peer
                    .links()
                    .filter(|(_, link)| link.proposal.is_some() || link.has_queued())
                    .map(|(id, _)| id);
                let theirs = peer.proposals().map(|proposal| proposal.key.id());
                Command::Decline { link: self.dice.pick(own.chain(theirs))? }
            }
            Deed::Draw => Command::Draw { link: self.dice.pick(borrowed)?.0, amount },
            Deed::Repay => Command::Repay {
                link: self.dice.pick(open())?.0,
                amount: self.dice.percent(60).then_some(amount),
            },
            Deed::RepayInTokens => {
                Command::RepayInTokens { link: self.dice.pick(borrowed)?.0, amount }
            }
            Deed::Cut => Command::Cut {
                link: self.dice.pick(open())?.0,
                limit: Amount::whole(self.dice.one_of([0, 70, 100])),
            },
            Deed::Change => Command::Change {
                link: self.dice.pick(open())?.0,
                limit: self.dice.one_of([None, Some(50), Some(1000)]).map(Amount::whole),
                rate: self.dice.one_of([None, Some(2), Some(20)]).map(percent),
            },
            Deed::Close => Command::Close { link: self.dice.pick(open())?.0 },
            Deed::Leave => Command::Leave { link: self.dice.pick(borrowed)?.0 },
            Deed::Rebalance => Command::Rebalance(Box::new(self.ask(town))),
            Deed::Answer => match self.dice.pick(peer.questions()) {
                Some(question) => {
                    Command::AnswerPayoff { question: question.id, take: self.dice.percent(60) }
                }
                None => Command::AnswerOffer {
                    request: self.dice.pick(peer.offers(town.now_ms(owner)))?.body.request(),
                    take: self.dice.percent(60),
                },
            },
            _ => return None,
        })
    }

    fn open(&mut self, town: &Town, with: Party, side: Side) -> Command {
        Command::Open {
            with: town.accounts[with].clone(),
            side,
            currency: Currency::BAL,
            limit: Amount::whole(self.dice.one_of([100, 150])),
            rate: percent(self.dice.one_of([12, 36])),
        }
    }

    /// An owner accepts any terms, so that nothing hides behind its good sense. It only keeps from
    /// making links with the gang's spare keys.
    fn accept(&mut self, town: &Town, owner: Party) -> Option<Command> {
        let peer = &town.homes[owner].peer;
        let known = &town.accounts[..KNOWN.end];
        let proposal = self.dice.pick(peer.proposals().filter(|proposal| {
            let is_known = [&proposal.key.borrower, &proposal.key.lender]
                .iter()
                .all(|party| known.contains(party));
            proposal.base.is_some() || is_known && !self.accepted.contains(&proposal.key.id())
        }))?;
        self.accepted.insert(proposal.key.id());
        Some(Command::Accept { link: proposal.key.id(), commitment: proposal.token() })
    }

    fn ask(&mut self, town: &Town) -> Ask {
        let mut ask = Ask::default();
        let bid = Bid { amount: Amount::whole(400), rate: percent(5) };
        ask.transfer = self.dice.percent(70).then_some(bid);
        ask.borrow =
            (ask.transfer.is_none() || self.dice.percent(40)).then_some(Amount::whole(150));
        ask.landmark = self.dice.pick(&town.accounts[..GANG.end]).cloned();
        ask.max_rate = self.dice.percent(50).then_some(percent(8));
        ask.max_fee = self.dice.percent(50).then_some(Amount::whole(2));
        ask.max_tokens = Amount::whole(self.dice.one_of([0, 100]));
        ask.window_ms = 2000;
        ask.patience_ms = 2000;
        ask.expiry_blocks = self.dice.one_of([20, 40, 3000]);
        ask
    }

    fn decide_on_quotes(&mut self, town: &mut Town) -> Result<(), Finding> {
        for owner in HONEST {
            let mut requests = town.homes[owner].peer.requests();
            let ready = requests.find(|request| request.status == Status::Ready);
            drop(requests);
            let Some(request) = ready.map(|request| request.id) else { continue };
            if self.dice.percent(25) {
                town.command(owner, Command::Approve { request, submit: true })?;
            } else if self.dice.percent(3) {
                town.command(owner, Command::Cancel { request })?;
            }
        }
        Ok(())
    }
}
