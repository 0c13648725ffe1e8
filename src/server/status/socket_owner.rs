//! Which user has a TCP socket of this machine, from Linux's `/proc/net/tcp` and `tcp6`.
//!
//! A table is read only as far as needed, because the kernel walks every socket to write it.

use std::fs::File;
use std::io::{self, BufRead, BufReader, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

pub type Uid = u32;

const IPV4_TABLE: &str = "/proc/net/tcp";
const IPV6_TABLE: &str = "/proc/net/tcp6";
const LISTEN_STATE: &str = "0A";
/// The kernel may leave a row out when other sockets close while the table is read.
const READS_PER_LOOKUP: usize = 3;

pub fn own_uid() -> Uid {
    rustix::process::geteuid().as_raw()
}

/// The user whose socket would take a connection to `address`. `None` if nothing listens there.
pub fn of_listener(address: SocketAddr) -> io::Result<Option<Uid>> {
    let mut listeners = Vec::new();
    for table in tables()? {
        // Each table has its listeners first.
        let listening = sockets(table).take_while(|socket| socket.is_listening);
        listeners.extend(listening.filter(|socket| socket.local.port() == address.port()));
    }
    // In the kernel's order: the address itself, then the wildcards.
    let ip = address.ip().to_canonical();
    let mut candidates = vec![ip];
    if ip.is_ipv4() {
        candidates.push(Ipv4Addr::UNSPECIFIED.into());
    }
    candidates.push(Ipv6Addr::UNSPECIFIED.into());
    let listener = candidates.iter().find_map(|ip| listeners.iter().find(|socket| socket.local.ip() == *ip));
    Ok(listener.and_then(|socket| socket.owner))
}

/// The user who has connected from `client` to `server`. `None` if no process here holds that socket.
pub fn of_client(client: SocketAddr, server: SocketAddr) -> io::Result<Option<Uid>> {
    let client = canonical(client);
    let server = canonical(server);
    for _ in 0..READS_PER_LOOKUP {
        let mut all = tables()?.into_iter().flat_map(sockets);
        if let Some(socket) = all.find(|socket| socket.local == client && socket.remote == server) {
            return Ok(socket.owner);
        }
    }
    Ok(None)
}

#[derive(Debug, PartialEq)]
struct Socket {
    local: SocketAddr,
    remote: SocketAddr,
    is_listening: bool,
    owner: Option<Uid>,
}

fn tables() -> io::Result<Vec<File>> {
    let mut tables = vec![File::open(IPV4_TABLE)?];
    match File::open(IPV6_TABLE) {
        Ok(table) => tables.push(table),
        // IPv6 is turned off.
        Err(error) if error.kind() == ErrorKind::NotFound => {}
        Err(error) => return Err(error),
    }
    Ok(tables)
}

fn sockets(table: File) -> impl Iterator<Item = Socket> {
    BufReader::new(table).lines().map_while(Result::ok).filter_map(|row| parse_row(&row))
}

fn parse_row(row: &str) -> Option<Socket> {
    let columns: Vec<&str> = row.split_whitespace().collect();
    let [_slot, local, remote, state, _queues, _timer, _retransmits, uid, _timeout, inode, ..] = columns[..]
    else {
        return None;
    };
    // A socket that its process has closed has no inode, and may be listed as root's.
    let is_held = inode != "0";
    Some(Socket {
        local: parse_address(local)?,
        remote: parse_address(remote)?,
        is_listening: state == LISTEN_STATE,
        owner: if is_held { uid.parse().ok() } else { None },
    })
}

/// The address is written as 32-bit words in the machine's byte order.
fn parse_address(text: &str) -> Option<SocketAddr> {
    let (words, port) = text.split_once(':')?;
    let mut octets = Vec::new();
    for start in (0..words.len()).step_by(8) {
        let word = u32::from_str_radix(words.get(start..start + 8)?, 16).ok()?;
        octets.extend(word.to_ne_bytes());
    }
    let ip = match <[u8; 4]>::try_from(octets.as_slice()) {
        Ok(ipv4) => IpAddr::from(ipv4),
        Err(_) => IpAddr::from(<[u8; 16]>::try_from(octets).ok()?),
    };
    Some(SocketAddr::new(ip.to_canonical(), u16::from_str_radix(port, 16).ok()?))
}

/// An IPv6 socket names an IPv4 address as `::ffff:a.b.c.d`.
fn canonical(address: SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip().to_canonical(), address.port())
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::net::{TcpListener, TcpStream};

    use super::*;

    #[test]
    fn a_socket_has_an_owner_only_while_it_is_held() {
        for address in ["127.0.0.1:0", "[::1]:0", "[::ffff:127.0.0.1]:0"] {
            let listener = match TcpListener::bind(address) {
                Err(_) if address.starts_with('[') => continue, // This machine has no IPv6.
                bound => bound.unwrap(),
            };
            let server = listener.local_addr().unwrap();
            assert_eq!(of_listener(server).unwrap(), Some(own_uid()), "{address}");

            let stream = TcpStream::connect(server).unwrap();
            let (_accepted, client) = listener.accept().unwrap();
            assert_eq!(of_client(client, server).unwrap(), Some(own_uid()), "{address}");

            drop(stream);
            assert_eq!(of_client(client, server).unwrap(), None, "{address}");
            drop(listener);
            assert_eq!(of_listener(server).unwrap(), None, "{address}");
        }
    }
}
