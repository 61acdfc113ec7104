//! The invoices that honest owners make, and those that they pay.

use super::{
    Finding,
    dice::Dice,
    parties::{HONEST, Party},
    town::Town,
};
use ballast_primitives::{Amount, Currency};
use ballast_protocol::{Approval, Bill, Command, Order, PaymentStatus};

#[derive(Clone, Copy)]
enum Deed {
    Invoice,
    Pay,
    Cancel,
}

/// With the usual chance in a second, in percent.
const DEEDS: [(Deed, u32); 3] = [(Deed::Invoice, 25), (Deed::Pay, 30), (Deed::Cancel, 2)];

pub(super) struct Shoppers {
    dice: Dice,
    habits: Vec<(Deed, u32)>,
}

impl Shoppers {
    pub fn new(mut dice: Dice, town: &Town) -> Self {
        let habits = if town.has_payments { dice.lasting_habits(&DEEDS) } else { Vec::new() };
        Self { dice, habits }
    }

    pub fn act(&mut self, town: &mut Town) -> Result<(), Finding> {
        for deed in self.dice.roll(&self.habits) {
            let owner = self.dice.one_of([0, 1, 2]);
            if let Some(command) = self.command(town, owner, deed) {
                town.command(owner, command)?;
            }
        }
        for owner in HONEST {
            if let Some(approve) = self.approval(town, owner) {
                town.command(owner, approve)?;
            }
        }
        Ok(())
    }

    /// A payer goes on trying for longer than a run lasts, and would make new locks to the end.
    pub fn give_up(town: &mut Town) -> Result<(), Finding> {
        for owner in HONEST {
            let is_trying =
                |status| matches!(status, PaymentStatus::Searching | PaymentStatus::Locking);
            let trying = town.homes[owner].peer.payments().filter(|it| is_trying(it.status));
            for payment in trying.map(|payment| payment.id()).collect::<Vec<_>>() {
                town.command(owner, Command::CancelPayment { payment })?;
            }
        }
        Ok(())
    }

    fn command(&mut self, town: &Town, owner: Party, deed: Deed) -> Option<Command> {
        Some(match deed {
            Deed::Invoice => Command::Invoice(Box::new(Bill {
                amount: Amount::whole(self.dice.one_of([1, 5, 20, 70])),
                currency: Currency::BAL,
                memo: String::new(),
                lifetime_ms: self.dice.one_of([5000, 3_600_000, 3_600_000]),
            })),
            // It may well be one that this owner or another has paid.
            Deed::Pay => Command::Pay {
                invoice: self.dice.pick(town.invoices.iter().rev().take(4))?.clone(),
                order: Order {
                    approval: self.dice.one_of([
                        Approval::Given,
                        Approval::Given,
                        Approval::Ask,
                        Approval::DryRun,
                    ]),
                    max_fee: self.dice.one_of([None, Some(1), Some(5)]).map(Amount::whole),
                    again: self.dice.percent(20),
                    expiry_blocks: self.dice.one_of([None, Some(150), Some(3000)]),
                },
            },
            Deed::Cancel => Command::CancelPayment {
                payment: self.dice.pick(town.homes[owner].peer.payments())?.id(),
            },
        })
    }

    fn approval(&mut self, town: &Town, owner: Party) -> Option<Command> {
        let payment = self.dice.pick(town.homes[owner].peer.payments())?;
        let is_due = payment.status == PaymentStatus::Quoted && self.dice.percent(50);
        let quote = payment.quote.as_ref().filter(|_| is_due)?.token();
        Some(Command::ApprovePayment { payment: payment.id(), quote })
    }
}
