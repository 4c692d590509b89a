//! A reader and a writer joined to a link, in the manner of netcat.

use std::io::{ErrorKind, Read, Write};

use super::TransferError;
use super::background::{CHUNK_BYTES, Drain, Feed};
use crate::link::{Application, ApplicationError, Flow, Link, LinkEvent};

/// Sends all that a reader gives, and writes all that the peer sends.
///
/// It is done when both directions have ended and the peer has acknowledged everything.
pub struct Pipe {
    /// `None` once it has ended.
    input: Option<Feed>,
    output: Drain,
    buffer: Vec<u8>,
    /// Both directions have ended; only the last acknowledgement may still be under way.
    complete: bool,
    /// Reported once all that did arrive has been written.
    failure: Option<TransferError>,
}

impl Pipe {
    /// Both may block: each is given a thread. `output` is dropped when the peer's stream ends.
    pub fn new(input: impl Read + Send + 'static, output: impl Write + Send + 'static) -> Self {
        Self {
            input: Some(Feed::new(input)),
            output: Drain::new(output),
            buffer: vec![0; CHUNK_BYTES],
            complete: false,
            failure: None,
        }
    }

    fn send(&mut self, link: &mut Link) -> Result<(), TransferError> {
        while let (Some(input), room @ 1..) = (&mut self.input, link.write_room()) {
            match input.read(&mut self.buffer[..room.min(CHUNK_BYTES)]) {
                Ok(0) => {
                    link.finish();
                    self.input = None;
                }
                Ok(count) => drop(link.write(&self.buffer[..count])),
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) => return Err(TransferError::io("read", "the input")(error)),
            }
        }
        Ok(())
    }

    /// Says whether the link has nothing more to read for now.
    fn receive(&mut self, link: &mut Link) -> bool {
        while self.output.has_room() {
            match link.read(&mut self.buffer) {
                0 => return true,
                count => self.output.push(self.buffer[..count].to_vec()),
            }
        }
        false
    }
}

impl Application for Pipe {
    fn poll(&mut self, link: &mut Link) -> Result<Flow, ApplicationError> {
        while let Some(event) = link.next_event() {
            let cause = match event {
                LinkEvent::Failed(cause) => cause.into(),
                LinkEvent::Connected { .. } if self.failure.is_none() => continue,
                _ => {
                    // What comes now belongs to another stream.
                    self.output.close();
                    TransferError::PeerRestarted
                }
            };
            self.failure.get_or_insert(cause);
            self.input = None;
        }
        self.send(link)?;
        if (self.receive(link) && self.failure.is_some()) || link.is_ended() {
            self.output.close();
        }
        let is_written = self
            .output
            .check()
            .map_err(TransferError::io("write", "the output"))?;
        match self.failure.take_if(|_| is_written) {
            Some(_) if self.complete => Ok(Flow::Done),
            Some(cause) => Err(cause.into()),
            None if self.failure.is_some() => Ok(Flow::Continue),
            None => {
                self.complete = self.input.is_none() && link.is_delivered() && link.is_ended();
                Ok(if is_written && link.is_closed() {
                    Flow::Done
                } else {
                    Flow::Continue
                })
            }
        }
    }

    fn input_ended(&mut self) -> Result<(), ApplicationError> {
        self.output
            .wait()
            .map_err(TransferError::io("write", "the output"))?;
        if self.complete {
            return Ok(());
        }
        Err(self
            .failure
            .take()
            .unwrap_or(TransferError::InputEnded)
            .into())
    }
}
