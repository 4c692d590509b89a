//! With a key, the stream on the line is a row of sealed records, each behind its length.
//! A record spans many blocks, so that its tag costs next to nothing.

use std::collections::VecDeque;

use crate::link::LinkError;
use crate::link::cipher::{Cipher, Nonce};
use crate::link::noise_protocol::TAG_BYTES;

/// At this size a record's length and tag take 0.2%.
pub(super) const MAX_RECORD_BYTES: usize = 8192;
pub(super) const RECORD_OVERHEAD_BYTES: usize = LENGTH_BYTES + TAG_BYTES;
const LENGTH_BYTES: usize = 2;

#[derive(Default)]
pub(super) struct Records {
    sealed: u64,
    opened: u64,
    /// Bytes from the line that do not yet make a whole record.
    pub arrived: VecDeque<u8>,
}

impl Records {
    pub fn seal(&mut self, cipher: &Cipher, data: &[u8]) -> Vec<u8> {
        let sealed = cipher.seal(Nonce::Record(self.sealed), &[], data);
        self.sealed += 1;
        [&(sealed.len() as u16).to_be_bytes()[..], &sealed].concat()
    }

    /// Appends the contents of every whole record to `data`.
    pub fn open(&mut self, cipher: &Cipher, data: &mut VecDeque<u8>) -> Result<(), LinkError> {
        while let (Some(&high), Some(&low)) = (self.arrived.front(), self.arrived.get(1)) {
            let length = LENGTH_BYTES + usize::from(u16::from_be_bytes([high, low]));
            if length > MAX_RECORD_BYTES + RECORD_OVERHEAD_BYTES {
                return Err(LinkError::Forged);
            } else if self.arrived.len() < length {
                break;
            }
            let sealed: Vec<u8> = self.arrived.drain(..length).skip(LENGTH_BYTES).collect();
            let opened = cipher.open(Nonce::Record(self.opened), &[], &sealed);
            data.extend(opened.ok_or(LinkError::Forged)?);
            self.opened += 1;
        }
        Ok(())
    }
}
