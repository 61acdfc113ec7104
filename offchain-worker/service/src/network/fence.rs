//! Limits where a peer connects, whichever part of libp2p has been told an address.

use crate::Address;
use libp2p::{
    Multiaddr, Transport, TransportError,
    core::transport::{DialOpts, ListenerId, TransportEvent},
};
use std::{
    pin::Pin,
    task::{Context, Poll},
};

/// Dials a host and a port, and nothing else.
pub(super) struct Fence<T> {
    pub inner: T,
    /// A peer that listens on loopback connects to loopback only, and looks up no name.
    pub loopback_only: bool,
}

impl<T: Transport + Unpin> Transport for Fence<T> {
    type Output = T::Output;
    type Error = T::Error;
    type ListenerUpgrade = T::ListenerUpgrade;
    type Dial = T::Dial;

    fn dial(
        &mut self,
        to: Multiaddr,
        options: DialOpts,
    ) -> Result<T::Dial, TransportError<T::Error>> {
        match Address::of(&to) {
            Some(address) if address.is_loopback() || !self.loopback_only => {
                self.inner.dial(to, options)
            }
            _ => Err(TransportError::MultiaddrNotSupported(to)),
        }
    }

    fn listen_on(&mut self, id: ListenerId, at: Multiaddr) -> Result<(), TransportError<T::Error>> {
        self.inner.listen_on(id, at)
    }

    fn remove_listener(&mut self, id: ListenerId) -> bool {
        self.inner.remove_listener(id)
    }

    fn poll(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<TransportEvent<T::ListenerUpgrade, T::Error>> {
        Pin::new(&mut self.inner).poll(cx)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use libp2p::core::{Endpoint, transport::PortUse};

    /// It takes every dial, and connects to nothing.
    struct Taker;

    impl Transport for Taker {
        type Output = ();
        type Error = std::io::Error;
        type ListenerUpgrade = std::future::Pending<std::io::Result<()>>;
        type Dial = Self::ListenerUpgrade;

        fn dial(
            &mut self,
            _: Multiaddr,
            _: DialOpts,
        ) -> Result<Self::Dial, TransportError<Self::Error>> {
            Ok(std::future::pending())
        }

        fn listen_on(
            &mut self,
            _: ListenerId,
            _: Multiaddr,
        ) -> Result<(), TransportError<Self::Error>> {
            Ok(())
        }

        fn remove_listener(&mut self, _: ListenerId) -> bool {
            false
        }

        fn poll(
            self: Pin<&mut Self>,
            _: &mut Context<'_>,
        ) -> Poll<TransportEvent<Self::Dial, Self::Error>> {
            Poll::Pending
        }
    }

    #[test]
    fn a_peer_on_loopback_dials_nothing_else() {
        let dials = |to: &str| {
            [true, false].map(|loopback_only| {
                let options = DialOpts { role: Endpoint::Dialer, port_use: PortUse::New };
                Fence { inner: Taker, loopback_only }.dial(to.parse().unwrap(), options).is_ok()
            })
        };
        assert_eq!(dials("/ip6/::1/tcp/1"), [true, true]);
        assert_eq!(dials("/dns/localhost/tcp/1"), [true, true]);
        assert_eq!(dials("/ip4/192.0.2.1/tcp/1"), [false, true]);
        assert_eq!(dials("/dns/peer.example/tcp/1"), [false, true]);
        assert_eq!(dials("/dnsaddr/peer.example"), [false, false]);
    }
}
