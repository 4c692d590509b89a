//! The operating system's end of a tunnel: a TUN interface, which lasts as long as its owner.

#[cfg(target_os = "linux")]
mod tcp;

use std::io::{self, ErrorKind};
use std::net::IpAddr;

use tun_rs::{DeviceBuilder, SyncDevice};

use super::{Cidr, HostNetwork, PacketPort, TransferError};

/// A network interface whose packets this program carries.
pub struct Interface {
    device: SyncDevice,
    name: String,
    /// The addresses that it was created with.
    given: Vec<Cidr>,
}

impl Interface {
    /// Creates the interface, gives it `addresses` and brings it up. On macOS the name must be `utun`
    /// and a number, which the system chooses if it is left out.
    pub fn create(name: &str, addresses: &[Cidr], mtu: u16) -> Result<Self, TransferError> {
        let mut builder = DeviceBuilder::new().mtu(mtu);
        if !(cfg!(target_os = "macos") && name == "utun") {
            builder = builder.name(name);
        }
        let device = builder.build_sync();
        let device = device.map_err(|error| match error.kind() {
            ErrorKind::PermissionDenied => TransferError::Privilege,
            _ if cfg!(target_os = "macos") => {
                TransferError::io("create the interface", name)(error)
            }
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
        #[cfg(target_os = "linux")]
        if let Ok(index) = device.if_index() {
            tcp::tune(index, addresses);
        }
        Ok(Self {
            name: device.name().unwrap_or(name.into()),
            device,
            given: addresses.into(),
        })
    }

    /// The name that the system knows it by.
    pub fn name(&self) -> &str {
        &self.name
    }
}

impl PacketPort for Interface {
    fn take(&mut self, packet: &mut [u8]) -> io::Result<Option<usize>> {
        match self.device.recv(packet) {
            Err(error)
                if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) =>
            {
                Ok(None)
            }
            received => received.map(Some),
        }
    }

    fn network(&mut self) -> HostNetwork {
        let mut addresses = self.given.clone();
        if let Ok(present) = self.device.addresses() {
            addresses.retain(|given| present.contains(&given.address));
            let is_new = |x: &IpAddr| !self.given.iter().any(|given| given.address == *x);
            let alone = |x: IpAddr| Cidr::new(x, 128).or(Cidr::new(x, 32));
            addresses.extend(present.into_iter().filter(is_new).filter_map(alone));
        }
        HostNetwork {
            addresses,
            routes: super::routes::through(&self.name),
        }
    }

    fn deliver(&mut self, packet: &[u8]) {
        if let Err(error) = self.device.send(packet) {
            tracing::debug!("the system refused a packet: {error}");
        }
    }
}
