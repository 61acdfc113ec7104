//! A second RPC port, for the members of a community.
//!
//! The SDK calls a method unsafe by the address that a port listens on, and so gives all of them to anybody
//! behind a proxy on loopback. This port has none wherever it listens.

use sc_service::{
    Configuration,
    config::{RpcBatchRequestConfig, RpcEndpoint, RpcMethods},
};
use std::{net::SocketAddr, num::NonZeroU32};

/// For one connection. A peer makes a few calls for each block, and some hundred when it starts.
const CALLS_A_MINUTE: u32 = 12_000;
const MAX_BATCH: u32 = 16;
const MAX_SUBSCRIPTIONS: u32 = 64;

#[derive(Debug, clap::Args)]
pub struct Sharing {
    /// Also serve members' peers here, under any host name: the watchtower with a quota for each, and no
    /// unsafe method. A proxy belongs in front of this port, and never of --rpc-port.
    #[arg(long, value_name = "IP:PORT")]
    share: Option<SocketAddr>,
    /// The most connections to that port. A peer needs one, and so does a command that it runs beside.
    #[arg(long, value_name = "N", default_value_t = 1024, requires = "share")]
    share_connections: u32,
}

impl Sharing {
    pub fn apply(&self, config: &mut Configuration) {
        let Some(listen_addr) = self.share else { return };
        let rpc = &config.rpc;
        let endpoint = RpcEndpoint {
            listen_addr,
            rpc_methods: RpcMethods::Safe,
            // With a list, the SDK also refuses every `Host` but localhost.
            cors: None,
            max_connections: self.share_connections,
            max_subscriptions_per_connection: MAX_SUBSCRIPTIONS,
            batch_config: RpcBatchRequestConfig::Limit(MAX_BATCH),
            rate_limit: NonZeroU32::new(CALLS_A_MINUTE),
            rate_limit_trust_proxy_headers: false,
            rate_limit_whitelisted_ips: Vec::new(),
            max_payload_in_mb: rpc.max_request_size,
            max_payload_out_mb: rpc.max_response_size,
            max_buffer_capacity_per_connection: rpc.message_buffer_capacity,
            is_optional: false,
            retry_random_port: false,
        };
        config.rpc.addr.get_or_insert_default().push(endpoint);
        config.offchain_worker.enabled = true;
    }
}
