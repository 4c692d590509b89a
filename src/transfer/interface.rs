//! The operating system's end of a tunnel: a TUN interface, which lasts as long as its owner.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::process::Command;
use std::str::FromStr;

use tun_rs::{DeviceBuilder, SyncDevice};

use super::{PacketPort, TransferError};

/// An IPv4 or IPv6 address with the length of its network's prefix, such as `10.7.0.1/24`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Cidr {
    address: IpAddr,
    prefix: u8,
}

impl FromStr for Cidr {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parsed = text.trim().split_once('/').and_then(|(address, prefix)| {
            Some(Self {
                address: address.parse().ok()?,
                prefix: prefix.parse().ok()?,
            })
        });
        parsed
            .filter(|cidr| cidr.prefix <= if cidr.address.is_ipv4() { 32 } else { 128 })
            .ok_or("give an address and a prefix length, such as 10.7.0.1/24 or fd00:7::1/64")
    }
}

impl Cidr {
    /// The network that the address lies in, as `ip` writes it.
    fn network(self) -> String {
        let prefix = u32::from(self.prefix);
        let network: IpAddr = match self.address {
            IpAddr::V4(address) => {
                Ipv4Addr::from(address.to_bits() & !u32::MAX.unbounded_shr(prefix)).into()
            }
            IpAddr::V6(address) => {
                Ipv6Addr::from(address.to_bits() & !u128::MAX.unbounded_shr(prefix)).into()
            }
        };
        format!("{network}/{prefix}")
    }
}

/// A network interface whose packets this program carries.
pub struct Interface(SyncDevice);

impl Interface {
    /// Creates the interface, gives it `addresses` and brings it up.
    pub fn create(name: &str, addresses: &[Cidr], mtu: u16) -> Result<Self, TransferError> {
        let device = DeviceBuilder::new().name(name).mtu(mtu).build_sync();
        let device = device.map_err(|error| match error.kind() {
            ErrorKind::PermissionDenied => TransferError::Privilege,
            _ => TransferError::io("create through /dev/net/tun the interface", name)(error),
        })?;
        for &Cidr { address, prefix } in addresses {
            let added = match address {
                IpAddr::V4(address) => device.add_address_v4(address, prefix),
                IpAddr::V6(address) => device.add_address_v6(address, prefix),
            };
            added.map_err(TransferError::io(
                "give the interface the address",
                address.to_string(),
            ))?;
        }
        device
            .set_nonblocking(true)
            .map_err(TransferError::io("set up the interface", name))?;
        tune_tcp(name, addresses);
        Ok(Self(device))
    }
}

/// Sets the interface's own routes so that TCP suits a link that sends in bursts. Connections ask
/// for ECN, so that congestion costs no repeats. BBR, where it is the system's default, gives way
/// to CUBIC: it paces its packets and keeps few in flight, which leaves each burst half empty.
fn tune_tcp(name: &str, addresses: &[Cidr]) {
    let Ok(default) = std::fs::read_to_string("/proc/sys/net/ipv4/tcp_congestion_control") else {
        return;
    };
    let mut options = vec!["features", "ecn"];
    if default.starts_with("bbr") {
        options.extend(["congctl", "cubic"]);
    }
    for network in addresses.iter().map(|cidr| cidr.network()) {
        let route = |verb: &str, detail: &[&str]| {
            let mut ip = Command::new("ip");
            ip.args(["route", verb, &network, "dev", name]).args(detail);
            ip.output().is_ok_and(|output| output.status.success())
        };
        // In this order, a failure leaves the kernel's route in place.
        if !(route("append", &options) && route("del", &["proto", "kernel"])) {
            let options = options.join(" ");
            tracing::info!(
                "could not set `{options}` on the route to {network}; TCP may be slower"
            );
        }
    }
}

impl PacketPort for Interface {
    fn take(&mut self, packet: &mut [u8]) -> io::Result<Option<usize>> {
        match self.0.recv(packet) {
            Err(error)
                if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) =>
            {
                Ok(None)
            }
            received => received.map(Some),
        }
    }

    fn deliver(&mut self, packet: &[u8]) {
        if let Err(error) = self.0.send(packet) {
            tracing::debug!("the system refused a packet: {error}");
        }
    }
}
