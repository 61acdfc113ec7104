//! Random runs in which some parties want to gain.
//!
//! Three honest owners run real peers, which crash, are restored from backups, and lose their nodes.
//! They lend, rebalance, pay and relay.
//! A gang with four keys runs no peer: it forges whatever message it likes. A checker that shares no
//! rule with the protocol keeps books of what the owners said, and judges every step by those.
//!
//! | file | job |
//! | --- | --- |
//! | `town`, `tower` | the honest peers, the wire and the chain; a node's watchtower |
//! | `owners`, `policies` | what honest owners say, and what befalls them |
//! | `shoppers` | their invoices and payments |
//! | `gang` | the dishonest parties, in every role |
//! | `checker` | what always holds |

mod checker;
mod dice;
mod gang;
mod locks;
mod owners;
mod parties;
mod policies;
mod shoppers;
mod tower;
mod town;

pub use checker::{Finding, Rule, Tally};

use dice::Dice;
use gang::Gang;
use owners::Owners;
use shoppers::Shoppers;
use town::Town;

/// The seconds in which everybody does as it likes.
const STEPS: u32 = 60;

/// How many challenge periods a borrower gets to leave, against a lender that does all it can.
const LEAVING_ROUNDS: u32 = 24;

/// Plays one seed. With `log` it reports each thing that happens, to find out why a seed fails.
pub fn run(seed: u64, log: Option<fn(&str)>) -> Result<Tally, Finding> {
    let mut run = Run::new(seed, log);
    run.open_links()?;
    for _ in 0..STEPS {
        run.owners.act(&mut run.town)?;
        run.shoppers.act(&mut run.town)?;
        run.gang.act(&mut run.town)?;
        run.second()?;
    }
    run.calm_down()?;
    Ok(run.town.checker.tally)
}

struct Run {
    town: Town,
    owners: Owners,
    shoppers: Shoppers,
    gang: Gang,
}

impl Run {
    fn new(seed: u64, log: Option<fn(&str)>) -> Self {
        let town = Town::new(seed, log);
        let owners = Owners::new(Dice::new(seed, "owners"));
        let gang = Gang::new(Dice::new(seed, "gang"), &town);
        let shoppers = Shoppers::new(Dice::new(seed, "shoppers"), &town);
        Self { town, owners, shoppers, gang }
    }

    /// Delivers mail until there is none, but for what the wire holds back.
    fn deliver(&mut self) -> Result<(), Finding> {
        while let Some(letter) = self.town.next_letter()? {
            self.gang.hear(&mut self.town, letter)?;
        }
        Ok(())
    }

    fn second(&mut self) -> Result<(), Finding> {
        self.deliver()?;
        self.town.half_a_second()?;
        self.deliver()?;
        self.town.next_block(1)?;
        self.deliver()
    }

    /// Everybody behaves until there is something to lose.
    fn open_links(&mut self) -> Result<(), Finding> {
        self.owners.propose_first_links(&mut self.town)?;
        self.second()?;
        self.owners.accept_all(&mut self.town)?;
        self.second()?;
        self.owners.draw_on_all(&mut self.town)?;
        self.gang.draw_on_all(&mut self.town);
        for _ in 0..2 {
            self.second()?;
        }
        self.town.is_wire_sound = false;
        self.gang.is_behaving = false;
        Ok(())
    }

    fn let_borrowers_leave(&mut self) -> Result<(), Finding> {
        for _ in 0..LEAVING_ROUNDS {
            if !self.town.is_anybody_leaving() {
                break;
            }
            for _ in 0..2 {
                self.gang.obstruct(&mut self.town)?;
                self.second()?;
            }
            self.town.next_block(town::CHALLENGE_PERIOD)?;
        }
        Ok(())
    }

    /// Mends all that is nobody's malice, and lets the gang obstruct until every freeze must be over.
    fn calm_down(&mut self) -> Result<(), Finding> {
        self.owners.leave_the_silent(&mut self.town)?;
        self.town.mend()?;
        self.gang.stop_dealing();
        for _ in 0..2 {
            self.second()?;
        }
        Shoppers::give_up(&mut self.town)?;
        self.let_borrowers_leave()?;
        self.town.next_block(town::LONGEST_FREEZE)?;
        self.town.mend()?;
        // A restored borrower may only now be shown the state to post.
        self.let_borrowers_leave()?;
        for _ in 0..10 {
            self.town.heartbeat()?;
            self.second()?;
            if self.town.is_at_rest() {
                break;
            }
        }
        self.town.check_the_end()
    }
}
