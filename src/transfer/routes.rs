//! The routes through an interface, as Linux lists them. A TUN interface is handed a packet without
//! the gateway that the kernel chose for it, so the choice has to be made again.

use std::io::Read;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::Cidr;

/// Some 2,000 routes. A backbone router's table would take too long to read.
const MAX_TABLE_BYTES: u64 = 256 << 10;

type Route = (Cidr, Option<IpAddr>);

/// Each network behind the interface `name`, with its gateway. Other systems give none.
pub(super) fn through(name: &str) -> Vec<Route> {
    let read = |path| {
        let mut text = String::new();
        let file = std::fs::File::open(path);
        let _ = file.and_then(|file| file.take(MAX_TABLE_BYTES).read_to_string(&mut text));
        text
    };
    let (four, six) = (read("/proc/net/route"), read("/proc/net/ipv6_route"));
    let four = four.lines().filter_map(|row| ipv4_route(row, name));
    four.chain(six.lines().filter_map(|row| ipv6_route(row, name)))
        .collect()
}

fn ipv4_route(row: &str, name: &str) -> Option<Route> {
    let words: Vec<&str> = row.split_whitespace().collect();
    let address = |index: usize| {
        let number = u32::from_str_radix(words.get(index)?, 16).ok()?;
        Some(Ipv4Addr::from(number.to_ne_bytes()))
    };
    let network = Cidr::new(address(1)?.into(), address(7)?.to_bits().count_ones() as u8)?;
    (words[0] == name).then_some((network, gateway(address(2)?.into())))
}

fn ipv6_route(row: &str, name: &str) -> Option<Route> {
    let words: Vec<&str> = row.split_whitespace().collect();
    let number = |index: usize| u128::from_str_radix(words.get(index)?, 16).ok();
    let address = |index| number(index).map(|x| IpAddr::from(Ipv6Addr::from(x)));
    let network = Cidr::new(address(0)?, number(1)?.try_into().ok()?)?;
    (words.last() == Some(&name)).then_some((network, gateway(address(4)?)))
}

fn gateway(address: IpAddr) -> Option<IpAddr> {
    (!address.is_unspecified()).then_some(address)
}
