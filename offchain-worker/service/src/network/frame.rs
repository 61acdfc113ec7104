//! What goes over a connection: a length of four bytes, and a [`Frame`] in SCALE.

use super::place::{Card, Place};
use ballast_primitives::{AccountId, Authored, Signed, Statement};
use ballast_protocol::wire::Message;
use codec::{Decode, DecodeAll, Encode};
use futures::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use libp2p::{StreamProtocol, request_response};
use std::io;

/// The libp2p protocol. Its name would change with the framing.
pub const PROTOCOL: StreamProtocol = StreamProtocol::new("/ballast/peer/1");

/// The byte that answers each frame, and says which messages its sender can read. Version 1 answers
/// with 0, and takes any answer.
pub(super) const WIRE_VERSION: u8 = 2;

pub(super) const MAX_FRAME_BYTES: usize = 1 << 20;

/// Binds one connection to an account. Noise proves both libp2p ids, so it cannot be replayed.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub(super) struct Hello {
    pub account: AccountId,
    pub sender: Vec<u8>,
    pub receiver: Vec<u8>,
}

impl Statement for Hello {
    const TAG: &'static str = "ballast/hello";
    const VERSION: u8 = 1;
}

impl Authored for Hello {
    fn author(&self) -> &AccountId {
        &self.account
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub(super) enum Frame {
    /// Each side's first.
    Hello(Signed<Hello>),
    /// All that are known, to and from a peer of version 1. Else only the sender's own.
    Cards(Vec<Signed<Card>>),
    /// With none, it keeps the connection open.
    Messages(Vec<Message>),
    /// The sender's own. Version 1 lacks it.
    Place(Signed<Place>),
}

#[derive(Clone, Default)]
pub(super) struct Codec;

async fn read_frame(io: &mut (impl AsyncRead + Unpin)) -> Option<Frame> {
    let (mut length, mut bytes) = ([0; 4], Vec::new());
    io.read_exact(&mut length).await.ok()?;
    let length =
        Some(u32::from_be_bytes(length) as usize).filter(|length| *length <= MAX_FRAME_BYTES)?;
    io.take(length as u64).read_to_end(&mut bytes).await.ok().filter(|read| *read == length)?;
    Frame::decode_all(&mut &bytes[..]).ok()
}

#[async_trait::async_trait]
impl request_response::Codec for Codec {
    type Protocol = StreamProtocol;
    /// None if it is oversized, truncated or unknown.
    type Request = Option<Frame>;
    type Response = u8;

    async fn read_request<T: AsyncRead + Unpin + Send>(
        &mut self,
        _: &StreamProtocol,
        io: &mut T,
    ) -> io::Result<Option<Frame>> {
        Ok(read_frame(io).await)
    }

    async fn write_request<T: AsyncWrite + Unpin + Send>(
        &mut self,
        _: &StreamProtocol,
        io: &mut T,
        frame: Option<Frame>,
    ) -> io::Result<()> {
        let bytes = frame.as_ref().map(Frame::encode).unwrap_or_default();
        io.write_all(&[&(bytes.len() as u32).to_be_bytes()[..], &bytes].concat()).await
    }

    async fn read_response<T: AsyncRead + Unpin + Send>(
        &mut self,
        _: &StreamProtocol,
        io: &mut T,
    ) -> io::Result<u8> {
        let mut version = [0];
        io.read_exact(&mut version).await?;
        Ok(version[0])
    }

    async fn write_response<T: AsyncWrite + Unpin + Send>(
        &mut self,
        _: &StreamProtocol,
        io: &mut T,
        version: u8,
    ) -> io::Result<()> {
        io.write_all(&[version]).await
    }
}
