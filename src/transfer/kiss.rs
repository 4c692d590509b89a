//! KISS, the framing by which packet-radio programs talk to a terminal node controller (TNC), on TCP.
//!
//! A frame lies between two FEND bytes, with those inside it escaped. Its first byte holds a port
//! and a command. Command 0 is data; the others set a radio's timing, which the modem finds by itself.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};

use super::{MAX_PACKET_BYTES, PacketPort};

/// KISS's special bytes, by their names in the protocol.
const FEND: u8 = 0xC0;
const FESC: u8 = 0xDB;
const TFEND: u8 = 0xDC;
const TFESC: u8 = 0xDD;
const COMMAND_BITS: u8 = 0x0F;
/// The programs that can be attached at one time.
pub const MAX_CLIENTS: usize = 8;
/// A client that has this much unread loses further frames: some seconds of the fastest line.
const MAX_UNSENT_BYTES: usize = 1 << 20;
const READ_BYTES: usize = 4096;

/// Takes a KISS byte stream apart.
#[derive(Default)]
pub(crate) struct Deframer {
    frame: Vec<u8>,
    is_escaped: bool,
    is_too_long: bool,
}

impl Deframer {
    /// Takes one byte, and gives the data frame that it ends, with its first byte.
    pub fn push(&mut self, byte: u8) -> Option<Vec<u8>> {
        let byte = match (byte, std::mem::take(&mut self.is_escaped)) {
            (FEND, _) => return self.finish(),
            (FESC, false) => {
                self.is_escaped = true;
                return None;
            }
            (TFEND, true) => FEND,
            (TFESC, true) => FESC,
            (other, _) => other,
        };
        self.is_too_long |= self.frame.len() == MAX_PACKET_BYTES;
        if !self.is_too_long {
            self.frame.push(byte);
        }
        None
    }

    fn finish(&mut self) -> Option<Vec<u8>> {
        let Self {
            frame, is_too_long, ..
        } = std::mem::take(self);
        if is_too_long {
            let limit = MAX_PACKET_BYTES - 1;
            tracing::warn!("dropped a KISS frame of over {limit} bytes; lower the client's MTU");
        }
        (is_data(&frame) && !is_too_long).then_some(frame)
    }
}

fn is_data(frame: &[u8]) -> bool {
    matches!(frame, [first, _, ..] if first & COMMAND_BITS == 0)
}

pub(crate) fn framed(frame: &[u8]) -> Vec<u8> {
    let mut bytes = vec![FEND];
    for &byte in frame {
        match byte {
            FEND => bytes.extend([FESC, TFEND]),
            FESC => bytes.extend([FESC, TFESC]),
            other => bytes.push(other),
        }
    }
    bytes.push(FEND);
    bytes
}

struct Client {
    stream: TcpStream,
    address: SocketAddr,
    deframer: Deframer,
    unsent: Vec<u8>,
    /// It has closed its sending side, or broken off, and all that it sent has been read.
    has_ended: bool,
    is_broken: bool,
    has_overflowed: bool,
}

impl Client {
    fn read(&mut self, frames: &mut VecDeque<Vec<u8>>) {
        let mut bytes = [0; READ_BYTES];
        match self.stream.read(&mut bytes) {
            Ok(0) => self.has_ended = true,
            Ok(count) => {
                frames.extend(bytes[..count].iter().filter_map(|&x| self.deframer.push(x)))
            }
            Err(error) => self.has_ended |= !is_passing(&error),
        }
    }

    fn flush(&mut self) {
        while !self.unsent.is_empty() {
            match self.stream.write(&self.unsent) {
                Ok(count @ 1..) => drop(self.unsent.drain(..count)),
                Err(error) if is_passing(&error) => return,
                _ => (self.is_broken, self.unsent) = (true, Vec::new()),
            }
        }
        self.has_overflowed = false;
    }
}

fn is_passing(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}

/// A TCP server whose clients' data frames are packets. Every client gets each frame from the line.
/// It never blocks, and a client that writes faster than the line carries is slowed by TCP.
pub struct KissServer {
    listener: TcpListener,
    clients: VecDeque<Client>,
    frames: VecDeque<Vec<u8>>,
}

impl KissServer {
    /// Listens on `address`.
    pub fn bind(address: SocketAddr) -> io::Result<Self> {
        let listener = TcpListener::bind(address)?;
        listener.set_nonblocking(true)?;
        Ok(Self {
            listener,
            clients: VecDeque::new(),
            frames: VecDeque::new(),
        })
    }

    /// Where it listens, which tells the port if 0 was asked for.
    pub fn address(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }

    fn accept(&mut self) {
        let Ok((stream, address)) = self.listener.accept() else {
            return;
        };
        // One that has only closed its sending side may still be listening, so it goes last.
        if self.clients.len() == MAX_CLIENTS {
            self.clients.retain(|client| !client.has_ended);
        }
        if self.clients.len() == MAX_CLIENTS {
            tracing::warn!("turned {address} away: {MAX_CLIENTS} clients are attached already");
        } else if stream
            .set_nonblocking(true)
            .and(stream.set_nodelay(true))
            .is_ok()
        {
            tracing::info!("{address} is attached");
            self.clients.push_back(Client {
                stream,
                address,
                deframer: Deframer::default(),
                unsent: Vec::new(),
                has_ended: false,
                is_broken: false,
                has_overflowed: false,
            });
        }
    }
}

impl PacketPort for KissServer {
    fn take(&mut self, packet: &mut [u8]) -> io::Result<Option<usize>> {
        // Clients take turns, so that one that never pauses does not shut the others out.
        for _ in 0..self.clients.len() {
            if self.frames.is_empty() {
                self.clients.rotate_left(1);
                self.clients[0].read(&mut self.frames);
            }
        }
        let frame = self
            .frames
            .pop_front()
            .filter(|frame| frame.len() <= packet.len());
        Ok(frame.map(|frame| {
            packet[..frame.len()].copy_from_slice(&frame);
            frame.len()
        }))
    }

    fn deliver(&mut self, packet: &[u8]) {
        let bytes = framed(packet);
        for client in self.clients.iter_mut().filter(|_| is_data(packet)) {
            if client.unsent.len() < MAX_UNSENT_BYTES {
                client.unsent.extend(&bytes);
            } else if !std::mem::replace(&mut client.has_overflowed, true) {
                tracing::warn!(
                    "{} does not read its frames, and is losing some",
                    client.address
                );
            }
        }
    }

    fn attend(&mut self) {
        self.accept();
        self.clients.iter_mut().for_each(Client::flush);
        self.clients
            .retain(|client| !(client.is_broken && client.has_ended));
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn frames(bytes: &[u8]) -> Vec<Vec<u8>> {
        let mut deframer = Deframer::default();
        bytes.iter().filter_map(|&x| deframer.push(x)).collect()
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]

        #[test]
        fn any_data_survives_its_framing(data in prop::collection::vec(0xBE..0xE0_u8, 1..300)) {
            let frame = [&[0xC0][..], &data].concat();
            prop_assert_eq!(frames(&framed(&frame).repeat(2)), [frame.clone(), frame]);
        }
    }

    #[test]
    fn commands_empty_frames_and_overlong_ones_are_not_sent() {
        let [longest, too_long] = [0, 1].map(|extra| vec![0; MAX_PACKET_BYTES + extra]);
        let stream = [&[1, 30][..], &[0xFF], &[0], &[], &too_long, &longest].map(framed);
        assert_eq!(frames(&stream.concat()), [longest]);
    }
}
