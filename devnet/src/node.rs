//! A `ballast-node` with a database of its own.

use crate::{Process, program};
use anyhow::Result;
use ballast_service::{Chain, free_port};
use jsonrpsee::ws_client::{WsClient, WsClientBuilder};
use std::{net::SocketAddr, process::Command};

pub struct Node {
    /// Set it to None to kill the node.
    pub process: Option<Process>,
    /// For the next start.
    pub arguments: Vec<String>,
    pub rpc: SocketAddr,
    pub p2p: SocketAddr,
    pub metrics: SocketAddr,
    pub folder: tempfile::TempDir,
}

impl Node {
    /// A node that is not started yet.
    pub fn new(arguments: &[&str]) -> Result<Self> {
        let (arguments, folder) =
            (arguments.iter().map(|&argument| argument.into()).collect(), tempfile::tempdir()?);
        Ok(Self {
            process: None,
            arguments,
            rpc: free_port()?,
            p2p: free_port()?,
            metrics: free_port()?,
            folder,
        })
    }

    pub async fn dev() -> Result<Self> {
        let mut node = Self::new(&["--dev"])?;
        node.start().await?;
        Ok(node)
    }

    /// Starts it, or kills it and starts it again, and waits until it answers.
    pub async fn start(&mut self) -> Result<()> {
        self.process = None;
        let mut command = Command::new(program("ballast-node"));
        command.args(&self.arguments).arg("--base-path").arg(self.folder.path());
        command.args(["--no-mdns", "--no-telemetry", "--rpc-max-connections", "1000"]);
        command.args(["--listen-addr", &format!("/ip4/127.0.0.1/tcp/{}", self.p2p.port())]);
        command.args([
            "--rpc-port",
            &self.rpc.port().to_string(),
            "--prometheus-port",
            &self.metrics.port().to_string(),
        ]);
        let mut process = Process::spawn(&mut command, &self.folder.path().join("log"))?;
        process.wait_for("the node", async || self.client().await).await?;
        self.process = Some(process);
        Ok(())
    }

    pub fn url(&self) -> String {
        format!("ws://{}", self.rpc)
    }

    pub async fn client(&self) -> Result<WsClient> {
        Ok(WsClientBuilder::new().max_concurrent_requests(4096).build(self.url()).await?)
    }

    pub async fn chain(&self) -> Result<Chain> {
        Chain::connect(&self.url()).await
    }
}
