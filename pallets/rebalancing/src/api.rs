//! The runtime API, and the functions that a runtime implements it with.

use crate::*;
use alloc::{format, string::String, vec::Vec};
use ballast_primitives::{
    AccountId, ChainView, Contract, LinkId, LinkStatus, Preview, RequestId, Settlement, Signature,
};
use frame_support::{
    pallet_prelude::*,
    storage::{TransactionOutcome, with_transaction},
};
use scale_info::TypeDef;

/// The most requests, links or contracts that one query covers.
pub const MAX_QUERY: u32 = 1024;

sp_api::decl_runtime_apis! {
    /// Reads the pallet. Each function has one of the same name on [`Pallet`].
    pub trait RebalancingApi {
        fn dry_run(settlement: Settlement, signature: Option<Signature>) -> Result<Preview, String>;
        fn observe(requests: Vec<RequestId>, links: Vec<LinkId>) -> ChainView;
        fn contract(link: LinkId) -> Option<Contract>;
        fn contracts_of(who: AccountId, after: Option<LinkId>, limit: u32) -> Vec<Contract>;
    }
}

impl<T: Config> Pallet<T> {
    /// What `settle` would do, or why it would fail. Without the requestor's `signature` no
    /// signature is checked, which prices a settlement before anybody signs it.
    pub fn dry_run(
        settlement: Settlement,
        signature: Option<Signature>,
    ) -> Result<Preview, String> {
        let run = || Self::do_settle(&settlement, signature.as_ref());
        with_transaction(|| TransactionOutcome::Rollback(run())).map_err(Self::explain)
    }

    /// The first [`MAX_QUERY`] of `requests` and of `links`, as they stand.
    pub fn observe(requests: Vec<RequestId>, links: Vec<LinkId>) -> ChainView {
        let status = |link| LinkStatus {
            contract: Contracts::<T>::get(link).map(|contract| contract.commitment),
            closing: Closings::<T>::get(link),
            closed: Closed::<T>::get(link),
            proven: Proven::<T>::get(link),
        };
        let most = MAX_QUERY as usize;
        ChainView {
            block: Self::now(),
            requests: requests
                .into_iter()
                .take(most)
                .map(|id| (id, Requests::<T>::get(id)))
                .collect(),
            links: links.into_iter().take(most).map(|id| (id, status(id))).collect(),
        }
    }

    pub fn contract(link: LinkId) -> Option<Contract> {
        Contracts::<T>::get(link)
    }

    /// The contracts to which `who` is a party, by rising link id.
    pub fn contracts_of(who: AccountId, after: Option<LinkId>, limit: u32) -> Vec<Contract> {
        let links = match after {
            Some(last) => {
                let start = ContractsOf::<T>::hashed_key_for(&who, last);
                ContractsOf::<T>::iter_key_prefix_from(&who, start)
            }
            None => ContractsOf::<T>::iter_key_prefix(&who),
        };
        links.take(limit.min(MAX_QUERY) as usize).filter_map(Contracts::<T>::get).collect()
    }

    /// An error for people: for one of this pallet, `Name: its documentation`.
    pub fn explain(error: DispatchError) -> String {
        if let DispatchError::Module(module) = error
            && usize::from(module.index)
                == <Self as frame_support::traits::PalletInfoAccess>::index()
            && let TypeDef::Variant(errors) = Error::<T>::type_info().type_def
            && let Some(known) = errors.variants.iter().find(|known| known.index == module.error[0])
        {
            return format!("{}: {}", known.name, known.docs.join(" "));
        }
        <&str>::from(error).into()
    }
}
