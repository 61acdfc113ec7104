//! A peer's answers as the JSON that goes over the wire. That is what is released, so the tests read
//! it with no help from the types that the server writes it with.

use anyhow::Result;
use ballast_devnet::{Member, eventually};
use ballast_primitives::{LinkId, RequestId};
use jsonrpsee::{core::client::ClientT, rpc_params, ws_client::WsClient};
use serde_json::Value;

pub trait Answers: ClientT {
    async fn info(&self) -> Result<Value> {
        Ok(self.request("peer_info", rpc_params![]).await?)
    }

    async fn links(&self) -> Result<Vec<Value>> {
        Ok(self.request("peer_links", rpc_params![]).await?)
    }

    async fn history(&self) -> Result<Vec<Value>> {
        Ok(self.request("peer_history", rpc_params![]).await?)
    }

    async fn requests(&self) -> Result<Vec<Value>> {
        Ok(self.request("peer_requests", rpc_params![]).await?)
    }

    async fn request_view(&self, id: RequestId) -> Result<Value> {
        Ok(self.request("peer_request", rpc_params![id]).await?)
    }

    async fn force_close(&self, link: LinkId) -> Result<()> {
        Ok(self.request("peer_forceClose", rpc_params![link]).await?)
    }
}

impl Answers for WsClient {}

pub trait Waits {
    /// Waits until the peer shows `link` as `wanted`.
    async fn link_when(&self, link: LinkId, wanted: impl Fn(&Value) -> bool) -> Result<Value>;

    /// Waits until the request has one of `statuses`.
    async fn request_when(&self, id: RequestId, statuses: &[&str]) -> Result<Value>;
}

impl Waits for Member {
    async fn link_when(&self, link: LinkId, wanted: impl Fn(&Value) -> bool) -> Result<Value> {
        let is_it = |view: &Value| view["link"] == link.to_string() && wanted(view);
        eventually("a link", async || {
            Ok(self.client().await?.links().await?.into_iter().find(is_it))
        })
        .await
    }

    async fn request_when(&self, id: RequestId, statuses: &[&str]) -> Result<Value> {
        let has_one = |view: &Value| statuses.iter().any(|status| view["status"] == *status);
        let client = self.client().await?;
        eventually(&statuses.join(" or "), async || {
            Ok(Some(client.request_view(id).await?).filter(has_one))
        })
        .await
    }
}
