//! The operating system's end of a tunnel: a TUN interface, which lasts as long as its owner.

use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::process::Command;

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
        Ok(Self {
            device,
            name: name.into(),
            given: addresses.into(),
        })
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
    for network in addresses
        .iter()
        .map(|x| format!("{}/{}", x.first(), x.prefix))
    {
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
