//! Files, byte streams and IP packets over a link. Each is an [`Application`](crate::link::Application).

mod background;
mod error;
mod files;
#[cfg(unix)]
mod interface;
mod pipe;
mod tunnel;

pub use error::TransferError;
pub use files::{FileReceiver, FileReport, FileSender, ReceiveOptions, Source};
#[cfg(unix)]
pub use interface::{Cidr, Interface};
pub use pipe::Pipe;
pub use tunnel::{MAX_PACKET_BYTES, PacketPort, Tunnel};
