//! The messages of a file transfer: a tag, a 16-bit length and a body, in the link's stream.

use crate::link::Link;
use crate::transfer::TransferError;

/// A kind and a length.
const HEADER_BYTES: usize = 3;

/// The kinds of message.
const OFFER: u8 = 1;
const DATA: u8 = 2;
const SKIP: u8 = 3;
const END: u8 = 4;
const HAVE: u8 = 5;
const STORED: u8 = 6;
const DAMAGED: u8 = 7;
const REFUSED: u8 = 8;

// An offer's flags.
const LAST: u8 = 1;
const AFRESH: u8 = 2;
const HAS_IDENTITY: u8 = 4;

/// What tells one file from another of the same name. A stream has none, and cannot be resumed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Identity {
    pub size: u64,
    pub fingerprint: [u8; 8],
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Offer {
    /// A path, with slashes. One that ends in a slash is an empty folder's.
    pub name: String,
    pub identity: Option<Identity>,
    /// No other file is waiting behind this one.
    pub last: bool,
    /// This is the second try, so nothing that the receiver has may be used.
    pub afresh: bool,
}

/// Answers name a file by the number of offers before its own in the session.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Message {
    Offer(Offer),
    Data(Vec<u8>),
    /// The next data is from this place in the file.
    Skip(u64),
    End(blake3::Hash),
    /// The receiver has so many of the file's first bytes.
    Have(u32, u64),
    /// The hash held. The name is empty unless it differs from the offer's.
    Stored(u32, String),
    /// The hash failed, perhaps because of what the receiver had.
    Damaged(u32),
    Refused(u32, String),
}

impl Message {
    pub fn to_bytes(&self) -> Vec<u8> {
        let numbered = |file: &u32, rest: &[u8]| [&file.to_be_bytes(), rest].concat();
        let (tag, body) = match self {
            Self::Offer(offer) => (OFFER, offer.to_bytes()),
            Self::Data(data) => (DATA, data.clone()),
            Self::Skip(place) => (SKIP, place.to_be_bytes().to_vec()),
            Self::End(hash) => (END, hash.as_bytes().to_vec()),
            Self::Have(file, bytes) => (HAVE, numbered(file, &bytes.to_be_bytes())),
            Self::Stored(file, name) => (STORED, numbered(file, name.as_bytes())),
            Self::Damaged(file) => (DAMAGED, numbered(file, &[])),
            Self::Refused(file, reason) => (REFUSED, numbered(file, reason.as_bytes())),
        };
        [&[tag][..], &(body.len() as u16).to_be_bytes(), &body].concat()
    }

    pub fn parse(tag: u8, mut body: &[u8]) -> Option<Self> {
        let body = &mut body;
        let file = |body: &mut &[u8]| take(body).map(u32::from_be_bytes);
        Some(match tag {
            OFFER => Self::Offer(Offer::parse(body)?),
            DATA => Self::Data(body.to_vec()),
            SKIP => Self::Skip(u64::from_be_bytes(take(body)?)),
            END => Self::End(take::<32>(body)?.into()),
            HAVE => Self::Have(file(body)?, u64::from_be_bytes(take(body)?)),
            STORED => Self::Stored(file(body)?, text(body)),
            DAMAGED => Self::Damaged(file(body)?),
            REFUSED => Self::Refused(file(body)?, text(body)),
            _ => return None,
        })
    }
}

impl Offer {
    fn to_bytes(&self) -> Vec<u8> {
        let flags = [
            (self.last, LAST),
            (self.afresh, AFRESH),
            (self.identity.is_some(), HAS_IDENTITY),
        ];
        let mut bytes = vec![flags.iter().filter(|x| x.0).map(|x| x.1).sum()];
        if let Some(Identity { size, fingerprint }) = self.identity {
            bytes.extend(size.to_be_bytes().iter().chain(&fingerprint));
        }
        bytes.extend(self.name.as_bytes());
        bytes
    }

    fn parse(body: &mut &[u8]) -> Option<Self> {
        let [flags] = take(body)?;
        let identity = match flags & HAS_IDENTITY {
            0 => None,
            _ => Some(Identity {
                size: u64::from_be_bytes(take(body)?),
                fingerprint: take(body)?,
            }),
        };
        Some(Self {
            name: text(body),
            identity,
            last: flags & LAST != 0,
            afresh: flags & AFRESH != 0,
        })
    }
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

/// Whole messages in and out of a link's stream. A new session needs a new one.
#[derive(Default)]
pub(super) struct Messenger {
    unsent: Vec<u8>,
    arriving: Vec<u8>,
}

impl Messenger {
    pub fn send(&mut self, message: &Message) {
        self.unsent.extend(message.to_bytes());
    }

    /// Writes what the link has room for, and says whether that was all.
    pub fn flush(&mut self, link: &mut Link) -> bool {
        self.unsent.drain(..link.write(&self.unsent));
        self.unsent.is_empty()
    }

    pub fn receive(&mut self, link: &mut Link) -> Result<Option<Message>, TransferError> {
        loop {
            let length = match self.arriving[..] {
                [_, high, low, ..] => HEADER_BYTES + usize::from(u16::from_be_bytes([high, low])),
                _ => HEADER_BYTES,
            };
            let present = self.arriving.len();
            if present == length {
                let message = Message::parse(self.arriving[0], &self.arriving[HEADER_BYTES..]);
                self.arriving.clear();
                return message.map(Some).ok_or(TransferError::Protocol);
            }
            self.arriving.resize(length, 0);
            let count = link.read(&mut self.arriving[present..]);
            self.arriving.truncate(present + count);
            if count == 0 {
                return Ok(None);
            }
        }
    }
}
