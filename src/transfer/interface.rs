//! The operating system's end of a tunnel: a TUN interface, which lasts as long as its owner.

use std::io::{self, ErrorKind};
use std::net::IpAddr;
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
        Ok(Self(device))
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
