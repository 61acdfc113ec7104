//! What a peer refuses.

use crate::stage::*;
use futures::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, StreamExt};
use libp2p::{
    StreamProtocol, SwarmBuilder, noise, request_response, swarm::SwarmEvent, tcp, yamux,
};
use std::{io, net::SocketAddr, os::unix::fs::PermissionsExt, time::Duration};

/// Sends bytes as they are, and acknowledges whatever comes.
#[derive(Clone, Default)]
struct Raw;

#[async_trait::async_trait]
impl request_response::Codec for Raw {
    type Protocol = StreamProtocol;
    type Request = Vec<u8>;
    type Response = ();

    async fn read_request<T: AsyncRead + Unpin + Send>(
        &mut self,
        _: &StreamProtocol,
        io: &mut T,
    ) -> io::Result<Vec<u8>> {
        io.read_to_end(&mut Vec::new()).await.map(|_| Vec::new())
    }

    async fn write_request<T: AsyncWrite + Unpin + Send>(
        &mut self,
        _: &StreamProtocol,
        io: &mut T,
        bytes: Vec<u8>,
    ) -> io::Result<()> {
        io.write_all(&bytes).await
    }

    async fn read_response<T: AsyncRead + Unpin + Send>(
        &mut self,
        _: &StreamProtocol,
        io: &mut T,
    ) -> io::Result<()> {
        io.read_exact(&mut [0]).await
    }

    async fn write_response<T: AsyncWrite + Unpin + Send>(
        &mut self,
        _: &StreamProtocol,
        io: &mut T,
        (): (),
    ) -> io::Result<()> {
        io.write_all(&[0]).await
    }
}

/// Returns when the peer has closed the connection.
async fn send_until_dropped(peer: SocketAddr, bytes: &[u8]) -> Result<()> {
    let protocols = [(ballast_service::PROTOCOL, request_response::ProtocolSupport::Full)];
    let mut swarm = SwarmBuilder::with_new_identity()
        .with_tokio()
        .with_tcp(tcp::Config::default(), noise::Config::new, yamux::Config::default)?
        .with_behaviour(|_| request_response::Behaviour::<Raw>::new(protocols, Default::default()))?
        .with_swarm_config(|config| config.with_idle_connection_timeout(Duration::from_secs(600)))
        .build();
    swarm.dial(format!("/ip4/127.0.0.1/tcp/{}", peer.port()).parse::<libp2p::Multiaddr>()?)?;
    loop {
        match swarm.select_next_some().await {
            SwarmEvent::ConnectionEstablished { peer_id, .. } => {
                _ = swarm.behaviour_mut().send_request(&peer_id, bytes.into())
            }
            // Left unanswered, the peer's hello would end the connection before `bytes` are read.
            SwarmEvent::Behaviour(request_response::Event::Message {
                message: request_response::Message::Request { channel, .. },
                ..
            }) => _ = swarm.behaviour_mut().send_response(channel, ()),
            SwarmEvent::ConnectionClosed { .. } => return Ok(()),
            SwarmEvent::OutgoingConnectionError { error, .. } => return Err(error.into()),
            _ => {}
        }
    }
}

#[tokio::test]
async fn bad_frames_calls_and_folders_change_nothing() -> Result<()> {
    let mut stage =
        Stage::new(parse("borrower,lender,limit,owed,rate,currency\nR,A,200,100,4,BAL")).await?;
    let peer = stage.of(R);
    // Oversized, truncated, unknown, a message before any hello, and a hello that nobody signed.
    let hello = [&[0, 0, 0, 100, 0][..], peer.key.account().as_ref(), &[0; 67]].concat();
    for frame in
        [&[0x7f, 0, 0, 0, 1][..], &[0, 0, 0, 9, 2], &[0, 0, 0, 1, 99], &[0, 0, 0, 2, 2, 0], &hello]
    {
        send_until_dropped(peer.folder.settings.listen, frame).await?;
    }
    assert_eq!(peer.client().await?.info().await?["counts"]["malformed"], 5);

    let (address, token) = peer.folder.endpoint()?;
    let draw = json!({ "jsonrpc": "2.0", "id": 1, "method": "peer_command", "params": [{ "command": "draw", "link": stage.cluster.links[0], "amount": "1" }] }).to_string();
    let (host, bearer) = (format!("Host: {address}"), format!("Authorization: Bearer {token}"));
    for (headers, status) in [
        (host.clone(), "401"),
        (format!("{host}\nAuthorization: Bearer {}", "0".repeat(64)), "401"),
        (format!("Host: other.example:{}\n{bearer}", address.port()), "403"),
        (format!("{host}\nOrigin: http://other.example\n{bearer}"), "403"),
        (format!("{host}\nOrigin: http://127.0.0.1:1\n{bearer}"), "403"),
        (format!("{host}\nOrigin: http://{address}\n{bearer}"), "200"),
    ] {
        assert_eq!(
            &http(address, &format!("POST / HTTP/1.1\n{headers}"), &draw)?[9..12],
            status,
            "{headers}"
        );
    }
    assert!(
        jsonrpsee::ws_client::WsClientBuilder::new()
            .build(format!("ws://{address}"))
            .await
            .is_err()
    );
    peer.link_when(stage.cluster.links[0], |link| {
        link["terms"]["owed"] == "101" && link["proposal"].is_null()
    })
    .await?;
    assert!(http(address, &format!("GET /metrics HTTP/1.1\n{host}"), "")?.contains(" 401 "));
    assert!(
        http(address, &format!("GET /metrics HTTP/1.1\n{host}\n{bearer}"), "")?
            .contains("ballast_peer_links 1")
    );

    let watcher = std::fs::read_to_string(peer.folder.file("metrics-token"))?;
    let watcher = format!("{host}\nAuthorization: Bearer {watcher}");
    let upgrade = "Upgrade: websocket\nSec-WebSocket-Version: 13\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==";
    for (head, status) in [
        (format!("GET /metrics HTTP/1.1\n{watcher}"), "200"),
        (format!("POST /metrics HTTP/1.1\n{watcher}"), "401"),
        (format!("POST / HTTP/1.1\n{watcher}"), "401"),
        (format!("GET /metrics HTTP/1.1\n{watcher}\n{upgrade}"), "401"),
    ] {
        assert_eq!(&http(address, &head, &draw)?[9..12], status, "{head}");
    }

    wallet(peer, "link draw A 100").fails_with("above the limit");
    wallet(peer, "link draw Nobody 1").fails_with("there is no link");
    wallet(peer, "link close A").fails_with("repay it first");
    wallet(peer, "rebalance --borrow 5").fails_with("needs a landmark");
    wallet(peer, "peer run").fails_with("is in use");
    wallet(peer, "init --dev Bob").fails_with("has a key already");
    let log = peer.process.as_ref().unwrap().log();
    assert!(
        log.contains("link changed")
            && !log.contains(&token)
            && !log.contains("owed")
            && !log.contains("devnet//"),
        "{log}"
    );
    for name in ["key.json", "token", "metrics-token", "peer.redb"] {
        assert_eq!(peer.folder.file(name).metadata()?.permissions().mode() & 0o777, 0o600);
    }

    stage.member(R).process = None;
    let peer = stage.of(R);
    wallet(peer, "link list").fails_with("no peer runs");
    let with_file = |name: &str, content: String, cause| -> Result<()> {
        let original = std::fs::read(peer.folder.file(name))?;
        std::fs::write(peer.folder.file(name), content)?;
        wallet(peer, "peer run").fails_with(cause);
        Ok(std::fs::write(peer.folder.file(name), original)?)
    };
    with_file(
        "policy.toml",
        "[borrower]\nmin_savings = '1'".into(),
        "unknown field `min_savings`",
    )?;
    with_file("config.toml", "listn = 1".into(), "unknown field `listn`")?;
    with_file(
        "key.json",
        std::fs::read_to_string(stage.of(A).folder.file("key.json"))?,
        "belongs to account",
    )?;
    let mut other = Node::new(&["--chain", "local", "--node-key", &"1".repeat(64)])?;
    other.start().await?;
    with_file("config.toml", format!("chain = '{}'", other.url()), "belongs to chain")
}
