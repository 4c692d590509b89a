//! Files, byte streams and IP packets over a link. Each is an [`Application`](crate::link::Application).
//! A file can also go one way, through an [`Encoder`] and a [`Decoder`].

mod background;
mod bus;
mod carrier;
mod congestion;
mod error;
mod files;
#[cfg(unix)]
mod interface;
mod ip;
mod kiss;
mod neighbours;
mod network;
mod oneway;
mod pipe;
#[cfg(unix)]
mod routes;
mod server;
mod tunnel;

pub use bus::Bus;
pub use carrier::{MAX_PACKET_BYTES, PacketPort};
pub use error::TransferError;
pub use files::{FileReceiver, FileReport, FileSender, ReceiveOptions, Source};
#[cfg(unix)]
pub use interface::Interface;
pub use ip::{Cidr, HostNetwork};
#[cfg(any(test, fuzzing))]
pub(crate) use kiss::Deframer;
pub use kiss::{KissServer, MAX_CLIENTS};
pub use network::{Repeater, RollCall};
pub use oneway::{DecodeError, Decoded, Decoder, Encoder, FitError, mode_for_line};
pub use pipe::Pipe;
pub use server::{Client, Server};
pub use tunnel::Tunnel;
