//! Where somebody listens, as people write it.

use anyhow::{Context, Result, ensure};
use libp2p::{Multiaddr, multiaddr::Protocol};
use serde::{Deserialize, Serialize};
use std::{
    fmt,
    net::{IpAddr, SocketAddr},
    str::FromStr,
};

const MAX_NAME_BYTES: usize = 253;

/// `HOST:PORT`, with a name, an IPv4 address, or an IPv6 address in brackets.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum Address {
    Ip(SocketAddr),
    Name(String, u16),
}

impl Address {
    pub fn multiaddr(&self) -> Multiaddr {
        match self {
            Self::Ip(socket) => {
                Multiaddr::from(socket.ip().to_canonical()).with(Protocol::Tcp(socket.port()))
            }
            Self::Name(name, port) => {
                Multiaddr::from(Protocol::Dns(name.into())).with(Protocol::Tcp(*port))
            }
        }
    }

    /// None unless `address` is a host and a port, and at most a peer's id besides.
    pub(crate) fn of(address: &Multiaddr) -> Option<Self> {
        let mut parts = address.iter();
        let (host, Protocol::Tcp(port)) = (parts.next()?, parts.next()?) else { return None };
        if !parts.all(|part| matches!(part, Protocol::P2p(_))) {
            return None;
        }
        match host {
            Protocol::Ip4(ip) => Some(Self::Ip((ip, port).into())),
            Protocol::Ip6(ip) => Some(Self::Ip((ip, port).into())),
            Protocol::Dns(name) => format!("{name}:{port}").parse().ok(),
            _ => None,
        }
    }

    pub fn is_loopback(&self) -> bool {
        match self {
            Self::Ip(socket) => socket.ip().to_canonical().is_loopback(),
            Self::Name(name, _) => name == "localhost",
        }
    }

    /// Whether it may be reached from another network. A name is taken to be.
    pub fn is_global(&self) -> bool {
        match self {
            Self::Ip(socket) => is_global(socket.ip()),
            Self::Name(..) => !self.is_loopback(),
        }
    }

    /// Fails for what nobody can connect to.
    pub fn dialable(self) -> Result<Self> {
        let (is_any_host, port) = match &self {
            Self::Ip(socket) => (socket.ip().is_unspecified(), socket.port()),
            Self::Name(_, port) => (false, *port),
        };
        ensure!(!is_any_host && port != 0, "nobody can connect to {self}; name a host and a port");
        Ok(self)
    }
}

pub fn is_global(ip: IpAddr) -> bool {
    let is_local = match ip.to_canonical() {
        IpAddr::V4(ip) => {
            let is_carrier_nat = matches!(ip.octets(), [100, 64..128, ..]);
            ip.is_private() || ip.is_link_local() || is_carrier_nat
        }
        IpAddr::V6(ip) => ip.is_unique_local() || ip.is_unicast_link_local(),
    };
    !is_local && !ip.to_canonical().is_loopback() && !ip.is_unspecified()
}

impl From<SocketAddr> for Address {
    fn from(socket: SocketAddr) -> Self {
        Self::Ip(socket)
    }
}

impl FromStr for Address {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        if let Ok(socket) = text.parse() {
            return Ok(Self::Ip(socket));
        }
        let expected =
            || format!("{text:?} is no HOST:PORT, such as peer.example:30400 or [::1]:30400");
        let (name, port) = text.rsplit_once(':').with_context(expected)?;
        let is_label = |label: &str| {
            !label.is_empty()
                && label.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
        };
        let is_name = name.len() <= MAX_NAME_BYTES
            && name.split('.').all(is_label)
            // That is a mistyped IPv4 address.
            && !name.chars().all(|c| c.is_ascii_digit() || c == '.');
        let port = port.parse().ok().filter(|_| is_name).with_context(expected)?;
        Ok(Self::Name(name.to_ascii_lowercase(), port))
    }
}

impl TryFrom<String> for Address {
    type Error = anyhow::Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Ip(socket) => socket.fmt(f),
            Self::Name(name, port) => write!(f, "{name}:{port}"),
        }
    }
}

impl From<Address> for String {
    fn from(address: Address) -> Self {
        address.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_host_reads_back_also_through_its_multiaddr() {
        for (text, multiaddr, is_global) in [
            ("192.0.2.1:1", "/ip4/192.0.2.1/tcp/1", true),
            ("192.168.0.1:1", "/ip4/192.168.0.1/tcp/1", false),
            ("100.64.0.1:1", "/ip4/100.64.0.1/tcp/1", false),
            ("[2001:db8::1]:2", "/ip6/2001:db8::1/tcp/2", true),
            ("[fd00::1]:2", "/ip6/fd00::1/tcp/2", false),
            ("peer.example:3", "/dns/peer.example/tcp/3", true),
            ("localhost:3", "/dns/localhost/tcp/3", false),
        ] {
            let address: Address = text.parse().unwrap();
            assert_eq!(address.multiaddr().to_string(), multiaddr);
            assert_eq!(Address::of(&address.multiaddr()).unwrap().to_string(), text);
            assert_eq!(address.is_global(), is_global, "{text}");
        }
    }

    #[test]
    fn what_is_no_host_and_port_is_refused() {
        for text in ["peer.example", "::1:2", "192.0.2:1", "a b:1", "a/p2p:1", ":1", "a:65536"] {
            assert!(text.parse::<Address>().is_err(), "{text}");
        }
        for text in ["0.0.0.0:1", "[::]:1", "peer.example:0"] {
            assert!(text.parse::<Address>().unwrap().dialable().is_err(), "{text}");
        }
    }
}
