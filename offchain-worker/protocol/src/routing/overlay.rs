//! What prefix embedding and Chord have in common.

use crate::context::Context;
use ballast_primitives::AccountId;

pub(super) trait Overlay {
    type Message;
    type Address;

    fn receive(&mut self, cx: &mut Context, from: &AccountId, message: Self::Message);

    fn heartbeat(&mut self, cx: &mut Context);

    fn lost(&mut self, cx: &mut Context, account: &AccountId);

    /// Everybody that it can send to.
    fn contacts(&self) -> Vec<AccountId>;

    /// Those that are closer to `target`, which gave `address`, the best first.
    fn toward(&mut self, target: &AccountId, address: &Self::Address) -> Vec<AccountId>;
}
