//! The two halves of starting a session: a hello and its welcome.
//!
//! Anyone can send or replay a hello. So the called end only keeps a [`Candidate`], which takes the
//! place of a session once the caller has been heard in it.

use super::cipher::{Cipher, Handshake};
use super::identity_handshake::{Initiator, Responder, is_first_message};
use super::noise_protocol::HandshakeMessage;
use super::pace::{HELLO_ROBUSTNESS, hello_robustness, lone_hello_robustness};
use super::session::{FIRST_NUMBER, Session};
use super::wire::{Envelope, Hello, Reason, VERSION};
use super::{LinkConfig, LinkError};
use crate::phy::{Format, Frame, FrameHead, Profile};

/// What both ends' handshakes must agree on besides the key.
fn prologue(session: u16, service: u8, source: u8, destination: u8) -> Vec<u8> {
    let [high, low] = session.to_be_bytes();
    [
        b"polarline",
        &[VERSION, high, low, service, source, destination][..],
    ]
    .concat()
}

/// The handshake that a caller has begun.
enum Opening {
    Key(Handshake),
    Identity(Initiator),
}

/// A call that has not been answered yet.
pub(super) struct Call {
    pub id: u16,
    service: u8,
    opening: Option<Opening>,
    hello_ends_s: Vec<f64>,
}

impl Call {
    pub fn new(id: u16, config: &LinkConfig) -> Self {
        let service = config.service as u8;
        let prologue = prologue(id, service, config.id, config.to);
        Self {
            id,
            service,
            opening: match (&config.identity, &config.key) {
                (Some(credentials), _) => {
                    Some(Opening::Identity(Initiator::start(credentials, &prologue)))
                }
                (None, Some(key)) => Some(Opening::Key(Handshake::start(key, &prologue))),
                (None, None) => None,
            },
            hello_ends_s: Vec::new(),
        }
    }

    /// Whether the hellos' numbers are used up, so that the next needs a new call.
    pub fn is_spent(&self) -> bool {
        self.hello_ends_s.len() as u64 == FIRST_NUMBER
    }

    /// The next hello, from an end that `is_alone` if it has heard nobody.
    pub fn hello(
        &mut self,
        previous: Option<u16>,
        is_alone: bool,
        now_s: f64,
        profile: &Profile,
    ) -> Frame {
        let attempt = self.hello_ends_s.len() as u8;
        let hello = Hello {
            session: self.id,
            attempt,
            service: self.service,
            handshake: self.opening.as_ref().map(|opening| match opening {
                Opening::Key(handshake) => handshake.message,
                Opening::Identity(initiator) => initiator.message,
            }),
            previous,
            format: Format::NEWEST as u8,
        };
        let frame = Frame {
            robustness: if is_alone {
                lone_hello_robustness(attempt)
            } else {
                hello_robustness(attempt)
            },
            control: Envelope::Hello(hello).to_bytes(),
            sounding: true,
            ..Frame::default()
        };
        self.hello_ends_s.push(now_s + frame.seconds(profile));
        frame
    }

    pub fn hello_end_s(&self, attempt: u64) -> Option<f64> {
        self.hello_ends_s.get(attempt as usize).copied()
    }

    /// The session that a welcome from `peer` leads to, or why this end will have none with that
    /// device. The call is used up, unless the welcome is a false one and gives `None`.
    pub fn welcomed(
        &mut self,
        peer: u8,
        answer: Option<HandshakeMessage>,
        body: &[u8],
    ) -> Option<Result<Session, LinkError>> {
        let payload = match (&mut self.opening, answer) {
            (None, None) => Vec::new(),
            (Some(Opening::Key(handshake)), Some(answer)) => {
                handshake.accepts(&answer).then(Vec::new)?
            }
            (Some(Opening::Identity(initiator)), None) => initiator.read(body)?,
            _ => return None,
        };
        let cipher = match self.opening.take() {
            None => Ok(None),
            Some(Opening::Key(handshake)) => {
                handshake.into_cipher().map(Some).ok_or(LinkError::Forged)
            }
            Some(Opening::Identity(initiator)) => initiator
                .finish()
                .map(|agreement| Some(Cipher::naming(agreement, payload))),
        };
        Some(cipher.map(|cipher| Session::new(self.id, peer, true, cipher, HELLO_ROBUSTNESS)))
    }
}

/// A session that has been offered to a caller.
pub(super) struct Candidate {
    pub session: Session,
    /// The handshake's second message. A repeated hello gets the same one again.
    pub answer: Option<HandshakeMessage>,
}

impl Candidate {
    pub fn new(hello: &Hello, head: &FrameHead, config: &LinkConfig) -> Result<Self, Reason> {
        if hello.service != config.service as u8 {
            return Err(Reason::OtherService);
        }
        let prologue = prologue(hello.session, hello.service, head.source, head.destination);
        let (cipher, answer) = match (&config.identity, &config.key, hello.handshake) {
            (Some(credentials), _, Some(message)) if is_first_message(&message) => (
                Some(Cipher::welcoming(Responder::new(
                    credentials,
                    prologue,
                    message,
                ))),
                None,
            ),
            (Some(_), ..) => return Err(Reason::IdentityRequired),
            (None, _, Some(message)) if is_first_message(&message) => {
                return Err(Reason::NoIdentityHere);
            }
            (None, None, None) => (None, None),
            (None, Some(key), Some(message)) => {
                Some(Cipher::respond(key, &prologue, &message).ok_or(Reason::WrongKey)?).unzip()
            }
            (None, Some(_), None) => return Err(Reason::KeyRequired),
            (None, None, Some(_)) => return Err(Reason::NoKeyHere),
        };
        let session = Session::new(hello.session, head.source, false, cipher, head.robustness);
        Ok(Self { session, answer })
    }
}

impl Reason {
    /// What a refusal means to the end that is refused.
    pub(super) fn for_caller(self, config: &LinkConfig) -> LinkError {
        match self {
            // Release 0.1 takes an identity's hello for that of a shared key.
            Self::WrongKey | Self::NoKeyHere if config.identity.is_some() => {
                LinkError::IdentityMissingThere
            }
            Self::IdentityRequired => LinkError::IdentityMissingHere,
            Self::NoIdentityHere => LinkError::IdentityMissingThere,
            Self::NotListed => LinkError::NotListedThere,
            Self::Version(version) => LinkError::Version(version),
            Self::WrongKey => LinkError::WrongKey,
            Self::KeyRequired => LinkError::KeyMissingHere,
            Self::NoKeyHere => LinkError::KeyMissingThere,
            Self::Busy => LinkError::Busy,
            Self::OtherService => LinkError::OtherService,
            Self::Other(code) => LinkError::Refused(code),
        }
    }

    /// What it means to the end that refuses.
    pub(super) fn for_called(self, config: &LinkConfig) -> LinkError {
        match self {
            Self::KeyRequired => LinkError::KeyMissingThere,
            Self::NoKeyHere => LinkError::KeyMissingHere,
            Self::IdentityRequired => LinkError::IdentityMissingThere,
            Self::NoIdentityHere => LinkError::IdentityMissingHere,
            other => other.for_caller(config),
        }
    }
}
