//! Sealed bytes at their sender, who tries one route after another until they have arrived.

use crate::{
    context::Context,
    wire::{Address, MAX_HOPS, Packet, Sealed},
};
use ballast_primitives::{AccountId, Digest, RequestId};
use rand::Rng;
use std::sync::Arc;

const MAX_ATTEMPTS: usize = 32;

/// Which next hops a peer picks from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Heading {
    Closer,
    /// Any contact, to get away from whoever failed an earlier attempt by the same route.
    Anywhere,
}

/// One attempt.
pub(super) struct Dispatch {
    pub packet: Arc<Packet>,
    pub digest: Digest,
    pub hops: u8,
    pub heading: Heading,
    /// An earlier packet whose relays are to show their logs.
    pub to_audit: Option<Digest>,
}

pub(crate) struct Parcel {
    request: RequestId,
    to: AccountId,
    sealed: Sealed,
    lock: Digest,
    hops: u8,
    attempts: usize,
    last_packet: Option<Digest>,
}

impl Parcel {
    /// `key` is something that it takes opening `sealed` to know. The receiver shows it to the relays.
    pub fn new(
        cx: &mut Context,
        request: RequestId,
        to: AccountId,
        sealed: Sealed,
        key: Digest,
    ) -> Self {
        // With a random count of hops, its first relay cannot tell that it is the first.
        let hops = cx.rng().gen_range(MAX_HOPS / 2..=MAX_HOPS);
        Self { request, to, sealed, lock: Digest::of(key), hops, attempts: 0, last_packet: None }
    }

    /// How many hops it made, if it arrived with `hops_left`.
    pub fn hops_made(&self, hops_left: u8) -> u8 {
        self.hops.saturating_sub(hops_left)
    }

    /// The packet for the next of `routes`, unless there is no route or no attempt left.
    pub(super) fn dispatch(&mut self, cx: &mut Context, routes: &[Address]) -> Option<Dispatch> {
        let earlier = self.attempts;
        if earlier >= MAX_ATTEMPTS {
            return None;
        }
        // Trees that have failed once mostly fail again, because they have few ways round a hub.
        let ring = routes.iter().find(|route| matches!(route, Address::Chord(_)));
        let address = routes.get(earlier).or(ring).or(routes.iter().cycle().nth(earlier))?;
        let has_failed = routes.iter().take(earlier).any(|route| route == address);
        let packet = Arc::new(Packet {
            request: self.request,
            requestor: self.to.clone(),
            address: address.clone(),
            attempt: cx.nonce(),
            lock: (earlier > 0).then_some(self.lock),
            sealed: self.sealed.clone(),
        });
        let digest = Digest::of(&packet);
        // Only the first loss is audited: an audit costs every relay on the way a signature.
        let to_audit = self.last_packet.filter(|_| earlier == 1);
        self.last_packet = Some(digest);
        self.attempts += 1;
        let heading = if has_failed { Heading::Anywhere } else { Heading::Closer };
        Some(Dispatch { packet, digest, hops: self.hops, heading, to_audit })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{fixtures::context, routing::fixtures::parcel};

    fn attempts(routes: &[Address]) -> Vec<Dispatch> {
        let cx = &mut context(0);
        let mut parcel = parcel(cx, 1);
        std::iter::from_fn(|| parcel.dispatch(cx, routes)).take(1000).collect()
    }

    #[test]
    fn a_route_that_has_failed_is_set_out_on_in_any_direction() {
        let attempts = attempts(&[Address::Chord(1), Address::Chord(2)]);
        let headings: Vec<_> = attempts.iter().map(|attempt| attempt.heading).collect();
        assert_eq!(headings[..3], [Heading::Closer, Heading::Closer, Heading::Anywhere]);
        assert_eq!(attempts.len(), MAX_ATTEMPTS);
    }

    #[test]
    fn only_the_first_attempt_has_no_lock_and_only_its_loss_is_audited() {
        let attempts = attempts(&[Address::Chord(1)]);
        let locks: Vec<_> = attempts.iter().map(|attempt| attempt.packet.lock.is_some()).collect();
        assert_eq!(locks[..3], [false, true, true]);
        let audited: Vec<_> = attempts.iter().filter_map(|attempt| attempt.to_audit).collect();
        assert_eq!(audited, [attempts[0].digest]);
    }
}
