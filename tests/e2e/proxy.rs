//! Stands between a peer and its node, and makes the node hang or fail one call.

use std::{
    io::{self, BufRead, BufReader, Read, Write},
    net::{Shutdown, SocketAddr, TcpListener, TcpStream},
    sync::{Arc, Mutex},
    thread,
    time::Duration,
};

#[derive(Default)]
struct Faults {
    hangs: bool,
    /// The method whose next call fails.
    spoils: Option<&'static str>,
}

pub struct Proxy {
    pub address: SocketAddr,
    faults: Arc<Mutex<Faults>>,
}

impl Proxy {
    pub fn to(node: SocketAddr) -> io::Result<Self> {
        let listener = TcpListener::bind("127.0.0.1:0")?;
        let proxy = Self { address: listener.local_addr()?, faults: Arc::default() };
        let faults = proxy.faults.clone();
        thread::spawn(move || {
            for peer in listener.incoming().flatten() {
                _ = connect(peer, node, faults.clone());
            }
        });
        Ok(proxy)
    }

    /// While the node hangs, its connections stay open, and nothing comes back.
    pub fn hang(&self, hangs: bool) {
        self.faults.lock().unwrap().hangs = hangs;
    }

    pub fn fail_once(&self, method: &'static str) {
        self.faults.lock().unwrap().spoils = Some(method);
    }

    pub fn has_failed(&self) -> bool {
        self.faults.lock().unwrap().spoils.is_none()
    }
}

fn connect(peer: TcpStream, node: SocketAddr, faults: Arc<Mutex<Faults>>) -> io::Result<()> {
    let node = TcpStream::connect(node)?;
    node.set_nodelay(true)?;
    peer.set_nodelay(true)?;
    let (to_peer, from_node, shared) = (peer.try_clone()?, node.try_clone()?, faults.clone());
    thread::spawn(move || {
        _ = pass_answers(&from_node, &to_peer, &shared);
        to_peer.shutdown(Shutdown::Both)
    });
    thread::spawn(move || {
        _ = pass_calls(&peer, &node, &faults);
        node.shutdown(Shutdown::Both)
    });
    Ok(())
}

fn pass_answers(
    mut node: &TcpStream,
    mut peer: &TcpStream,
    faults: &Mutex<Faults>,
) -> io::Result<()> {
    let mut buffer = [0; 16_384];
    loop {
        let length = node.read(&mut buffer)?;
        while faults.lock().unwrap().hangs {
            thread::sleep(Duration::from_millis(50));
        }
        if length == 0 {
            return Ok(());
        }
        peer.write_all(&buffer[..length])?;
    }
}

/// A call fails because the first letter of its method is changed. The frames are RFC 6455's.
fn pass_calls(peer: &TcpStream, mut node: &TcpStream, faults: &Mutex<Faults>) -> io::Result<()> {
    let mut peer = BufReader::new(peer);
    let mut handshake = String::new();
    while !handshake.ends_with("\r\n\r\n") && peer.read_line(&mut handshake)? > 0 {}
    node.write_all(handshake.as_bytes())?;
    let mut take = |count: usize| {
        let mut bytes = vec![0; count];
        peer.read_exact(&mut bytes).map(|()| bytes)
    };
    loop {
        let head = take(2)?;
        let (extended, length) = match head[1] & 0x7f {
            short @ ..126 => (Vec::new(), usize::from(short)),
            long => {
                let bytes = take(if long == 126 { 2 } else { 8 })?;
                let length = bytes.iter().fold(0, |sum, byte| sum << 8 | usize::from(*byte));
                (bytes, length)
            }
        };
        let mask = take(4)?;
        let mut payload = take(length)?;
        let text: Vec<_> = payload.iter().zip(mask.iter().cycle()).map(|(a, b)| a ^ b).collect();
        let mut faults = faults.lock().unwrap();
        if let Some(place) =
            faults.spoils.and_then(|name| String::from_utf8_lossy(&text).find(name))
        {
            payload[place] ^= 1;
            faults.spoils = None;
        }
        drop(faults);
        node.write_all(&[head, extended, mask, payload].concat())?;
    }
}
