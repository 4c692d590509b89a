//! Whole messages in and out of the link's byte stream.

use super::PerfError;
use super::message::Message;
use crate::link::Link;
use crate::phy::Profile;

pub(super) struct Mailbox {
    profile: Profile,
    incoming: Vec<u8>,
    outgoing: Vec<u8>,
}

impl Mailbox {
    pub(super) fn new(profile: &Profile) -> Self {
        Self {
            profile: profile.clone(),
            incoming: Vec::new(),
            outgoing: Vec::new(),
        }
    }

    /// The next whole message that has arrived.
    pub(super) fn next(&mut self, link: &mut Link) -> Result<Option<Message>, PerfError> {
        loop {
            let mut rest = self.incoming.as_slice();
            if let Some(message) = Message::take(&mut rest, &self.profile)? {
                self.incoming.drain(..self.incoming.len() - rest.len());
                return Ok(Some(message));
            }
            let mut piece = [0; 1024];
            match link.read(&mut piece) {
                0 => return Ok(None),
                count => self.incoming.extend(&piece[..count]),
            }
        }
    }

    /// Queues a message, and says how long it is.
    pub(super) fn post(&mut self, message: &Message) -> usize {
        let bytes = message.to_bytes();
        self.outgoing.extend(&bytes);
        bytes.len()
    }

    /// Hands the link as much as it takes.
    pub(super) fn flush(&mut self, link: &mut Link) {
        let written = link.write(&self.outgoing);
        self.outgoing.drain(..written);
    }

    /// Whether the link has taken all that was posted.
    pub(super) fn is_empty(&self) -> bool {
        self.outgoing.is_empty()
    }

    /// Forgets what belonged to a session that is over.
    pub(super) fn clear(&mut self) {
        self.incoming.clear();
        self.outgoing.clear();
    }
}
