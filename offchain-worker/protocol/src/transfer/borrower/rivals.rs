//! Which links are kept for a lower offer, and for how long.
//!
//! An offer binds its requestor to nothing. So one at no interest that never settles, made again and
//! again under fresh keys, could keep a link from all others if the link's patience had no end.

use crate::{
    context::{Context, RETRY_MS, Timer},
    recent::Recent,
    wire::MAX_WINDOW_MS,
};
use ballast_primitives::{AccountId, LinkId, Rate, RequestId};

/// Enough for any one offer to be signed.
const WAIT_MS: u64 = MAX_WINDOW_MS + 60_000;
/// For how long after that the link goes to whoever asks first.
const HURRY_MS: u64 = 3_600_000;
/// It takes a look at every offer to find the claims, and each offer that waits asks for them.
const FRESH_MS: u64 = 100;

/// That an offer would get a link.
pub(super) struct Claim {
    pub link: LinkId,
    pub rate: Rate,
    /// The offer, if it stands and has to be asked for a round.
    pub standing: Option<RequestId>,
}

/// All times are on the driver's clock.
#[derive(Default)]
pub(super) struct Rivals {
    /// The lowest on each link.
    claims: Vec<Claim>,
    fresh_until_ms: u64,
    waiting_since: Recent<LinkId, u64, 1024>,
    /// Since when a link has fitted a standing offer of each requestor, and had no round.
    unserved_since: Recent<AccountId, u64, 256>,
}

impl Rivals {
    pub fn are_stale(&self, now_ms: u64) -> bool {
        now_ms >= self.fresh_until_ms
    }

    pub fn renew(&mut self, now_ms: u64, mut claims: Vec<Claim>) {
        claims.sort_by_key(|claim| (claim.link, claim.rate));
        claims.dedup_by_key(|claim| claim.link);
        claims.shrink_to_fit();
        self.claims = claims;
        self.fresh_until_ms = now_ms + FRESH_MS;
    }

    /// A link fits a standing offer of `requestor`.
    pub fn note_unserved(&mut self, requestor: &AccountId, now_ms: u64) {
        if self.unserved_since.get(requestor).is_none() {
            self.unserved_since.insert(requestor.clone(), now_ms);
        }
    }

    pub fn note_served(&mut self, requestor: &AccountId) {
        self.unserved_since.remove(requestor);
    }

    /// Whether `requestor` has had its time to make a round. Else one advert that nobody stands behind
    /// would have a link wait just when another offer asks for it, each time.
    pub fn has_given_up_on(&self, requestor: &AccountId, now_ms: u64) -> bool {
        self.unserved_since.get(requestor).is_some_and(|since_ms| now_ms - since_ms >= WAIT_MS)
    }

    /// The links that an offer at `rate` does not get now. They count as waiting.
    pub fn kept_from(&mut self, cx: &mut Context, rate: Rate) -> Vec<LinkId> {
        let now_ms = cx.now_ms();
        let mut kept = Vec::new();
        for claim in self.claims.iter().filter(|claim| claim.rate < rate) {
            match self.waiting_since.get(&claim.link).map(|since_ms| now_ms - since_ms) {
                Some(0..WAIT_MS) => {}
                Some(waited_ms) if waited_ms < WAIT_MS + HURRY_MS => continue,
                _ => _ = self.waiting_since.insert(claim.link, now_ms),
            }
            kept.push(claim.link);
            if let Some(offer) = claim.standing {
                cx.wake_by(Timer::Court(offer), RETRY_MS);
            }
        }
        kept
    }
}

#[test]
fn a_link_waits_for_a_lower_offer_for_eleven_minutes_in_seventy_one() {
    let (mut rivals, cx) = (Rivals::default(), &mut crate::fixtures::context(0));
    let claim = |bps| Claim { link: LinkId([1; 32]), rate: Rate::capped(bps), standing: None };
    rivals.renew(0, vec![claim(900), claim(400)]);
    assert_eq!(rivals.kept_from(cx, Rate::capped(400)), []);
    let waits = |minute: &u64| {
        cx.begin(minute * 60_000);
        !rivals.kept_from(cx, Rate::capped(500)).is_empty()
    };
    assert_eq!((0..142).filter(waits).count(), 22);
}
