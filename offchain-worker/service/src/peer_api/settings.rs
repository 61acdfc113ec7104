//! The methods for what an owner sets: contacts, policy and hooks.

use super::{Api, refused};
use crate::{
    Contact, Hooks, NoticeList, PolicyChange, PolicyFile, PolicyView,
    backup::SNAPSHOT,
    host::lock,
    node_api::{Code, MAX_PAGE},
    notices,
};
use ballast_books::Outstanding;
use ballast_primitives::Currency;
use ballast_protocol::{Input, Sum};
use jsonrpsee::{
    core::{RpcResult, async_trait},
    proc_macros::rpc,
};
use std::collections::BTreeMap;

#[rpc(client, server, namespace = "peer")]
pub trait SettingsApi {
    #[method(name = "contacts", blocking)]
    fn contacts(&self) -> RpcResult<Vec<Contact>>;

    #[method(name = "addContact", blocking)]
    fn add_contact(&self, name: String, address: String) -> RpcResult<Contact>;

    #[method(name = "removeContact", blocking)]
    fn remove_contact(&self, name: String) -> RpcResult<Contact>;

    #[method(name = "policy", blocking)]
    fn policy(&self) -> RpcResult<PolicyView>;

    #[method(name = "setPolicy", blocking)]
    fn set_policy(&self, change: PolicyChange) -> RpcResult<PolicyView>;

    #[method(name = "notices", blocking)]
    fn notices(&self, limit: Option<u32>) -> RpcResult<NoticeList>;

    /// With none, it is turned off.
    #[method(name = "setWebHook", blocking)]
    fn set_web_hook(&self, url: Option<String>) -> RpcResult<Hooks>;

    #[method(name = "testHooks")]
    async fn test_hooks(&self) -> RpcResult<()>;

    /// Copies the database to `snapshot.redb` in the data folder.
    #[method(name = "snapshot", blocking)]
    fn snapshot(&self) -> RpcResult<()>;
}

impl Api {
    fn view_of(&self, policy: &PolicyFile) -> PolicyView {
        let mut undrawn = BTreeMap::<Currency, Sum>::new();
        let me = self.0.key.account();
        for Outstanding { key, terms, .. } in self.outstanding() {
            if key.lender == me {
                *undrawn.entry(terms.currency).or_default() +=
                    terms.limit.saturating_sub(terms.owed);
            }
        }
        policy.view(Some(&undrawn))
    }
}

#[async_trait]
impl SettingsApiServer for Api {
    fn contacts(&self) -> RpcResult<Vec<Contact>> {
        Ok(self.names()?.contacts().cloned().collect())
    }

    fn add_contact(&self, name: String, address: String) -> RpcResult<Contact> {
        refused(self.0.folder.add_contact(&name, &address))
    }

    fn remove_contact(&self, name: String) -> RpcResult<Contact> {
        refused(self.0.folder.remove_contact(&name))
    }

    fn snapshot(&self) -> RpcResult<()> {
        let [from, to] = ["peer.redb", SNAPSHOT].map(|name| self.0.folder.file(name));
        self.0.database.copy(&from, &to).map_err(Code::Internal.error())
    }

    fn policy(&self) -> RpcResult<PolicyView> {
        let in_force = lock(&self.0.policy);
        let differs = self.0.folder.policy_differs(&in_force).map(String::from);
        let view = self.view_of(&in_force);
        let notice = differs.or_else(|| self.0.policy_notice()).or(view.notice);
        Ok(PolicyView { notice, ..view })
    }

    fn set_policy(&self, change: PolicyChange) -> RpcResult<PolicyView> {
        let mut in_force = lock(&self.0.policy);
        let is_check = change.check;
        let new =
            refused(self.0.folder.change_policy(change, Some(&in_force), &self.currencies()))?;
        if !is_check {
            let input = Input::Policy(new.policy().into());
            self.0
                .change(|peer, now_ms| peer.handle(now_ms, input))
                .map_err(Code::Internal.error())?;
            *in_force = new.clone();
            tracing::info!("the policy has changed");
        }
        Ok(self.view_of(&new))
    }

    fn notices(&self, limit: Option<u32>) -> RpcResult<NoticeList> {
        Ok(NoticeList {
            notices: self.0.notices.newest(limit.unwrap_or(20).min(MAX_PAGE) as usize),
            hooks: self.0.folder.hooks().map_err(Code::Internal.error())?,
            hook_failure: lock(&self.0.notices.hook_failure).clone(),
        })
    }

    fn set_web_hook(&self, url: Option<String>) -> RpcResult<Hooks> {
        refused(self.0.folder.edit_hooks(|hooks| hooks.web_hook = url))
    }

    async fn test_hooks(&self) -> RpcResult<()> {
        refused(notices::test(&self.0).await)
    }
}
