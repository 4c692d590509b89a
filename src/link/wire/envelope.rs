//! The part of a control section that anyone can read: its kind, session and number.

use super::{low_bits, put_number, take_number};
use crate::link::noise_protocol::HandshakeMessage;

/// The version of the link protocol. Hellos and refusals carry it, and keep their first three
/// bytes in every version.
pub(in crate::link) const VERSION: u8 = 1;
/// How much of a frame number is sent.
pub(in crate::link) const NUMBER_BITS: u32 = 12;

// The top three bits of the first byte.
const CALLER_TURN: u8 = 0;
const CALLED_TURN: u8 = 1;
const WELCOME: u8 = 2;
const HELLO: u8 = 3;
const REFUSAL: u8 = 4;
/// In a turn: an answer is wanted. In a welcome or a hello: a handshake message follows.
const FLAG: u8 = 0x10;

#[derive(Debug, Clone, PartialEq)]
pub(in crate::link) enum Envelope<'a> {
    Hello(Hello),
    /// A hello in a version that this one cannot read.
    ForeignHello {
        session: u16,
        version: u8,
    },
    /// The answer to a hello: a turn with the handshake's second message ahead of its body.
    Welcome(Turn<'a>, Option<HandshakeMessage>),
    Refusal {
        session: u16,
        reason: Reason,
    },
    Turn(Turn<'a>),
}

/// A call for a new session.
#[derive(Debug, Clone, PartialEq)]
pub(in crate::link) struct Hello {
    pub session: u16,
    /// Counts the hellos for this session, so that a late answer still gives the round trip.
    pub attempt: u8,
    pub service: u8,
    pub handshake: Option<HandshakeMessage>,
    /// The session that the caller has, and would rather go on with.
    pub previous: Option<u16>,
    /// The newest frame format that the caller knows. Release 0.1 sends none, and ignores it.
    pub format: u8,
}

/// A frame within a session.
#[derive(Debug, Clone, PartialEq)]
pub(in crate::link) struct Turn<'a> {
    pub session: u16,
    pub from_caller: bool,
    pub asks: bool,
    pub number: u64,
    /// A [`Body`](super::Body), sealed if the session has keys.
    pub body: &'a [u8],
}

/// Why a hello is refused.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::link) enum Reason {
    /// The refusing end speaks this version.
    Version(u8),
    WrongKey,
    KeyRequired,
    NoKeyHere,
    Busy,
    OtherService,
    IdentityRequired,
    NoIdentityHere,
    /// The only refusal of a turn: the first one names the caller.
    NotListed,
    /// A later release's.
    Other(u8),
}

impl<'a> Envelope<'a> {
    pub fn parse(mut bytes: &'a [u8]) -> Option<Self> {
        let first = *bytes.split_off_first()?;
        let session = take_number(&mut bytes, 2)? as u16;
        let (kind, flag, low) = (first >> 5, first & FLAG != 0, first & 0x0f);
        match kind {
            HELLO if low != VERSION => Some(Self::ForeignHello {
                session,
                version: low,
            }),
            HELLO => Some(Self::Hello(Hello {
                session,
                attempt: *bytes.first()? & 0x0f,
                service: *bytes.split_off_first()? >> 4,
                handshake: take_handshake(&mut bytes, flag)?,
                previous: take_number(&mut bytes, 2).map(|session| session as u16),
                format: bytes.first().copied().unwrap_or(1),
            })),
            REFUSAL => {
                let reason = match bytes.first() {
                    _ if low != VERSION => Reason::Version(low),
                    Some(1) => Reason::WrongKey,
                    Some(2) => Reason::KeyRequired,
                    Some(3) => Reason::NoKeyHere,
                    Some(4) => Reason::Busy,
                    Some(5) => Reason::OtherService,
                    Some(6) => Reason::IdentityRequired,
                    Some(7) => Reason::NoIdentityHere,
                    Some(8) => Reason::NotListed,
                    other => Reason::Other(*other?),
                };
                Some(Self::Refusal { session, reason })
            }
            CALLER_TURN | CALLED_TURN | WELCOME => {
                let number = u64::from(low) << 8 | take_number(&mut bytes, 1)?;
                let handshake = take_handshake(&mut bytes, kind == WELCOME && flag)?;
                let turn = Turn {
                    session,
                    from_caller: kind == CALLER_TURN,
                    asks: flag || kind == WELCOME,
                    number,
                    body: bytes,
                };
                Some(match kind {
                    WELCOME => Self::Welcome(turn, handshake),
                    _ => Self::Turn(turn),
                })
            }
            _ => None,
        }
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        match self {
            Self::Hello(hello) => {
                let mut bytes = start(HELLO, hello.handshake.is_some(), VERSION, hello.session);
                bytes.push(hello.service << 4 | hello.attempt);
                bytes.extend(hello.handshake.iter().flatten());
                bytes.extend(hello.previous.iter().flat_map(|id| id.to_be_bytes()));
                bytes.extend((hello.format != 1).then_some(hello.format));
                bytes
            }
            Self::ForeignHello { session, version } => start(HELLO, false, *version, *session),
            Self::Refusal { session, reason } => {
                let (version, code) = match *reason {
                    Reason::Version(version) => (version, 0),
                    Reason::WrongKey => (VERSION, 1),
                    Reason::KeyRequired => (VERSION, 2),
                    Reason::NoKeyHere => (VERSION, 3),
                    Reason::Busy => (VERSION, 4),
                    Reason::OtherService => (VERSION, 5),
                    Reason::IdentityRequired => (VERSION, 6),
                    Reason::NoIdentityHere => (VERSION, 7),
                    Reason::NotListed => (VERSION, 8),
                    Reason::Other(code) => (VERSION, code),
                };
                [start(REFUSAL, false, version, *session), vec![code]].concat()
            }
            Self::Welcome(turn, handshake) => {
                let mut bytes = turn.start(WELCOME, handshake.is_some());
                bytes.extend(handshake.iter().flatten().chain(turn.body));
                bytes
            }
            Self::Turn(turn) => [&turn.clear_bytes(), turn.body].concat(),
        }
    }
}

impl Turn<'_> {
    /// All but the body, which a key authenticates along with the body.
    pub fn clear_bytes(&self) -> Vec<u8> {
        let kind = if self.from_caller {
            CALLER_TURN
        } else {
            CALLED_TURN
        };
        self.start(kind, self.asks)
    }

    fn start(&self, kind: u8, flag: bool) -> Vec<u8> {
        let number = low_bits(self.number, NUMBER_BITS);
        let mut bytes = start(kind, flag, (number >> 8) as u8, self.session);
        bytes.push(number as u8);
        bytes
    }
}

fn start(kind: u8, flag: bool, low: u8, session: u16) -> Vec<u8> {
    let mut bytes = vec![kind << 5 | (u8::from(flag) * FLAG) | low];
    put_number(&mut bytes, session.into(), 2);
    bytes
}

fn take_handshake(bytes: &mut &[u8], present: bool) -> Option<Option<HandshakeMessage>> {
    if !present {
        return Some(None);
    }
    let (message, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(Some(*message))
}
