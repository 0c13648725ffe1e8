//! The network between the daemon and a collector: slow, stalling, or a SOCKS proxy.

use std::io::{Read, Result, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use crate::rig::collector::Collector;

#[derive(Clone, Copy, PartialEq)]
pub enum Link {
    Direct,
    BytesPerSecond(u32),
    /// Whatever host is asked for, it connects to the collector.
    Socks,
}

pub struct Relay {
    pub address: String,
    /// A connection carries data only while this is what it was when the connection began.
    stalls: Arc<AtomicUsize>,
}

impl Relay {
    pub fn to(collector: &Collector, link: Link) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let relay = Self { address: listener.local_addr().unwrap().to_string(), stalls: Arc::default() };
        let target = collector.url().replace("http://", "");
        let stalls = relay.stalls.clone();
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                connect(client, &target, link, &stalls).ok();
            }
        });
        relay
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// The open connections stay open and carry nothing more. New ones work.
    pub fn stall(&self) {
        self.stalls.fetch_add(1, Ordering::SeqCst);
    }
}

fn connect(mut client: TcpStream, target: &str, link: Link, stalls: &Arc<AtomicUsize>) -> Result<()> {
    if link == Link::Socks {
        answer_socks(&mut client)?;
    }
    let server = TcpStream::connect(target)?;
    let began = stalls.load(Ordering::SeqCst);
    for (from, to) in [(client.try_clone()?, server.try_clone()?), (server, client)] {
        let stalls = stalls.clone();
        std::thread::spawn(move || carry(from, to, link, || stalls.load(Ordering::SeqCst) != began));
    }
    Ok(())
}

fn carry(mut from: TcpStream, mut to: TcpStream, link: Link, is_stalled: impl Fn() -> bool) -> Result<()> {
    let mut buffer = [0; 16 << 10];
    while let Ok(size @ 1..) = from.read(&mut buffer) {
        if let Link::BytesPerSecond(rate) = link {
            std::thread::sleep(Duration::from_secs(size as u64) / rate);
        }
        if !is_stalled() {
            to.write_all(&buffer[..size])?;
        }
    }
    to.shutdown(Shutdown::Both)
}

/// SOCKS 5 with no login, for a client that names its host.
fn answer_socks(client: &mut TcpStream) -> Result<()> {
    let greeting = read(client, 2)?;
    read(client, greeting[1].into())?;
    client.write_all(&[5, 0])?;
    let request = read(client, 5)?;
    read(client, usize::from(request[4]) + 2)?;
    client.write_all(&[5, 0, 0, 1, 0, 0, 0, 0, 0, 0])
}

fn read(from: &mut TcpStream, size: usize) -> Result<Vec<u8>> {
    let mut bytes = vec![0; size];
    from.read_exact(&mut bytes)?;
    Ok(bytes)
}
