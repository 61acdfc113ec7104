//! Answers stale forced closes for lenders that are offline.
//!
//! The hook remembers nothing of what it sent. It looks at the state of each new best block and
//! challenges whatever is stale there, so after a re-org it simply acts again. The pool keeps one
//! challenge for each close, however many runs overlap.

use crate::*;
use alloc::{boxed::Box, vec::Vec};
use ballast_primitives::{CoSigned, CoSignedStep, LinkId};
use frame_system::offchain::SubmitTransaction;
use sp_runtime::offchain::storage::StorageValueRef;

/// The forced closes that one run looks at. The next run goes on from there.
pub(crate) const CLOSINGS_PER_RUN: usize = 2048;

const CURSOR: &[u8] = b"ballast/watch-cursor/1";

/// The key in persistent off-chain storage under which the watchtower looks for the newest
/// [`CoSigned`] state of `link`.
pub fn watch_key(link: LinkId) -> Vec<u8> {
    [&b"ballast/watch/1/"[..], &link.0].concat()
}

/// The same for the newest [`CoSignedStep`]. The watchtower takes the newer of the two.
pub fn watch_step_key(link: LinkId) -> Vec<u8> {
    [&b"ballast/watch/2/"[..], &link.0].concat()
}

fn newest_state(link: LinkId) -> Option<CoSignedStep> {
    let plain = StorageValueRef::persistent(&watch_key(link)).get::<CoSigned>();
    let stepped = StorageValueRef::persistent(&watch_step_key(link)).get::<CoSignedStep>();
    let both = [plain.ok().flatten().map(CoSignedStep::from), stepped.ok().flatten()];
    both.into_iter().flatten().max_by_key(CoSignedStep::number)
}

impl<T: Config> Pallet<T> {
    pub(crate) fn watch() {
        let cursor = StorageValueRef::persistent(CURSOR);
        let links: Vec<LinkId> = match cursor.get::<Option<LinkId>>().ok().flatten().flatten() {
            Some(last) => Closings::<T>::iter_keys_from_key(last),
            None => Closings::<T>::iter_keys(),
        }
        .take(CLOSINGS_PER_RUN)
        .collect();
        cursor.set(&links.get(CLOSINGS_PER_RUN - 1));

        for link in links {
            let Some(newest) = newest_state(link) else { continue };
            if Self::check_challenge(&newest).is_ok() {
                let call = match newest.step {
                    0 => Call::challenge { state: Box::new(newest.state) },
                    _ => Call::challenge_step { state: Box::new(newest) },
                };
                let transaction = T::create_authorized_transaction(call.into());
                if SubmitTransaction::<T, Call<T>>::submit_transaction(transaction).is_err() {
                    log::debug!(target: "watchtower", "The pool refused a challenge for {link}");
                }
            }
        }
    }
}
