//! Sets the interface's own routes so that TCP suits a link that sends in bursts. Connections ask
//! for ECN, so that congestion costs no repeats. BBR, where it is the system's default, gives way
//! to CUBIC: it paces its packets and keeps few in flight, which leaves each burst half empty.
//!
//! The requests go straight to the kernel, in rtnetlink's format, because a child `ip` would not
//! inherit a privilege that this program has from `setcap`.

use std::io;
use std::net::IpAddr;

use netlink_sys::{Socket, SocketAddr, protocols::NETLINK_ROUTE};

use crate::transfer::Cidr;

// From linux/rtnetlink.h.
const RTAX_FEATURES: u16 = 12;
const RTAX_CC_ALGO: u16 = 16;
const RTAX_FEATURE_ECN: u32 = 1;
/// The length of a message's header. An acknowledgement's error number follows it.
const HEADER_BYTES: usize = 16;

/// `index` is the interface's.
pub(super) fn tune(index: u32, addresses: &[Cidr]) {
    let default = std::fs::read_to_string("/proc/sys/net/ipv4/tcp_congestion_control");
    let mut metrics = attribute(RTAX_FEATURES, &RTAX_FEATURE_ECN.to_ne_bytes());
    if default.is_ok_and(|name| name.starts_with("bbr")) {
        metrics.extend(attribute(RTAX_CC_ALGO, b"cubic\0"));
    }
    for network in addresses {
        let ours = route(*network, index, libc::RTPROT_BOOT);
        let ours = [ours, attribute(libc::RTA_METRICS, &metrics)].concat();
        let kernels = route(*network, index, libc::RTPROT_KERNEL);
        // In this order, a failure leaves the kernel's route in place.
        let flags = libc::NLM_F_CREATE | libc::NLM_F_APPEND;
        let replaced = request(libc::RTM_NEWROUTE, flags, &ours)
            .and_then(|()| request(libc::RTM_DELROUTE, 0, &kernels));
        if let Err(error) = replaced {
            let (first, prefix) = (network.first(), network.prefix);
            tracing::info!("could not tune the route to {first}/{prefix} for TCP: {error}");
        }
    }
}

fn attribute(kind: u16, value: &[u8]) -> Vec<u8> {
    let length = 4 + value.len();
    let mut bytes = [&(length as u16).to_ne_bytes(), &kind.to_ne_bytes(), value].concat();
    bytes.resize(length.next_multiple_of(4), 0);
    bytes
}

/// An `rtmsg` and its attributes, for the route to a network on the interface.
fn route(network: Cidr, index: u32, protocol: u8) -> Vec<u8> {
    let (family, first) = match network.first() {
        IpAddr::V4(address) => (libc::AF_INET, address.octets().to_vec()),
        IpAddr::V6(address) => (libc::AF_INET6, address.octets().to_vec()),
    };
    let place = [
        libc::RT_TABLE_MAIN,
        protocol,
        libc::RT_SCOPE_LINK,
        libc::RTN_UNICAST,
    ];
    [
        &[family as u8, network.prefix, 0, 0][..],
        &place,
        &[0; 4],
        &attribute(libc::RTA_DST, &first),
        &attribute(libc::RTA_OIF, &index.to_ne_bytes()),
    ]
    .concat()
}

fn request(kind: u16, flags: libc::c_int, body: &[u8]) -> io::Result<()> {
    let flags = (flags | libc::NLM_F_REQUEST | libc::NLM_F_ACK) as u16;
    let length = ((HEADER_BYTES + body.len()) as u32).to_ne_bytes();
    let message = [
        &length[..],
        &kind.to_ne_bytes(),
        &flags.to_ne_bytes(),
        &[0; 8],
        body,
    ]
    .concat();
    let socket = Socket::new(NETLINK_ROUTE)?;
    socket.send_to(&message, &SocketAddr::new(0, 0), 0)?;
    let (answer, _) = socket.recv_from_full()?;
    let number = answer.get(HEADER_BYTES..).and_then(<[u8]>::first_chunk);
    match i32::from_ne_bytes(*number.ok_or(io::ErrorKind::InvalidData)?) {
        0 => Ok(()),
        negated => Err(io::Error::from_raw_os_error(-negated)),
    }
}
