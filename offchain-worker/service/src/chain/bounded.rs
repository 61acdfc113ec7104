//! Puts a bound on every call to a node.

use std::time::Duration;
use subxt::rpcs::{
    Error, RpcClient, RpcClientT,
    client::{RawRpcFuture, RawRpcSubscription, RawValue},
};

pub(super) const ANSWER_TIMEOUT: Duration = Duration::from_secs(10);

pub(super) struct Bounded {
    pub rpc: RpcClient,
    pub url: String,
}

impl Bounded {
    fn bound<'a, T: 'a>(&'a self, call: RawRpcFuture<'a, T>) -> RawRpcFuture<'a, T> {
        Box::pin(async move {
            match tokio::time::timeout(ANSWER_TIMEOUT, call).await {
                Ok(answer) => answer,
                Err(_) => {
                    let seconds = ANSWER_TIMEOUT.as_secs();
                    let silence = format!("the node at {} did not answer in {seconds} s", self.url);
                    Err(Error::Client(silence.into()))
                }
            }
        })
    }
}

impl RpcClientT for Bounded {
    fn request_raw<'a>(
        &'a self,
        method: &'a str,
        parameters: Option<Box<RawValue>>,
    ) -> RawRpcFuture<'a, Box<RawValue>> {
        self.bound(self.rpc.request_raw(method, parameters))
    }

    fn subscribe_raw<'a>(
        &'a self,
        method: &'a str,
        parameters: Option<Box<RawValue>>,
        unsubscribe: &'a str,
    ) -> RawRpcFuture<'a, RawRpcSubscription> {
        self.bound(self.rpc.subscribe_raw(method, parameters, unsubscribe))
    }
}
