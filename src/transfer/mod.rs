//! Files, byte streams and IP packets over a link. Each is an [`Application`](crate::link::Application).
//! A file can also go one way, through an [`Encoder`] and a [`Decoder`].

mod background;
mod congestion;
mod error;
mod files;
#[cfg(unix)]
mod interface;
mod oneway;
mod pipe;
mod tunnel;

pub use error::TransferError;
pub use files::{FileReceiver, FileReport, FileSender, ReceiveOptions, Source};
#[cfg(unix)]
pub use interface::{Cidr, Interface};
pub use oneway::{DecodeError, Decoded, Decoder, Encoder, FitError, mode_for_line};
pub use pipe::Pipe;
pub use tunnel::{MAX_PACKET_BYTES, PacketPort, Tunnel};
