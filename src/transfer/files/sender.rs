//! The sending end of a file transfer.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read};

use super::message::{Message, Messenger, Offer};
use super::name::safe_path;
use super::{FileReport, Observer, Source};
use crate::device::RealTime;
use crate::link::{Application, ApplicationError, Flow, Link, LinkEvent, Progress};
use crate::settings::printable;
use crate::transfer::TransferError;

/// Data messages follow the link's queue in size, within these bounds: short enough for a slow
/// line to show progress, long enough for their headers not to count.
const MIN_DATA_BYTES: usize = 2048;
const MAX_DATA_BYTES: usize = 8192;
/// How much of a file is hashed in one poll on resuming: under a millisecond's work.
const CATCH_UP_BYTES: u64 = 1 << 20;
/// In real time, so many files are opened ahead, so that small ones still fill a burst.
const FILES_AHEAD: usize = 16;

/// A file that has been offered and not yet answered for.
struct Offered {
    number: u32,
    source: Source,
    size: Option<u64>,
    /// `None` once the hash has been sent.
    reader: Option<Box<dyn Read + Send>>,
    /// All that has been read, whether sent or skipped.
    hasher: blake3::Hasher,
    /// What the receiver says that it has.
    had_bytes: u64,
    afresh: bool,
    since_s: f64,
}

/// Sends files, and is done once the peer has confirmed that it holds each, verified.
///
/// If the peer restarts, the transfer resumes. If it refuses a file, the others are still sent.
pub struct FileSender {
    /// Each with whether this is its second try.
    queue: VecDeque<(Source, bool)>,
    offered: VecDeque<Offered>,
    offers: u32,
    messenger: Messenger,
    refusal: Option<TransferError>,
    /// Whether the peer has been found to drop folders.
    is_flattened: bool,
    observer: Observer,
    total_bytes: Option<u64>,
    /// The bytes of files that have been answered for, and those still under way in the link.
    settled_bytes: u64,
    unacknowledged_bytes: u64,
}

impl FileSender {
    /// Sends `sources` in order.
    pub fn new(sources: Vec<Source>) -> Self {
        Self {
            total_bytes: sources.iter().map(|source| source.size).sum(),
            queue: sources.into_iter().map(|source| (source, false)).collect(),
            offered: VecDeque::new(),
            offers: 0,
            messenger: Messenger::default(),
            refusal: None,
            is_flattened: false,
            observer: Box::new(|_| {}),
            settled_bytes: 0,
            unacknowledged_bytes: 0,
        }
    }

    /// Calls `observer` for each file as the peer confirms it.
    #[must_use]
    pub fn on_file(mut self, observer: impl FnMut(&FileReport) + Send + 'static) -> Self {
        self.observer = Box::new(observer);
        self
    }

    fn is_settled(&self) -> bool {
        self.queue.is_empty() && self.offered.is_empty()
    }

    fn outcome(&mut self) -> Result<(), ApplicationError> {
        self.refusal
            .take()
            .map_or(Ok(()), |refusal| Err(refusal.into()))
    }

    fn start_again(&mut self) {
        tracing::warn!("the peer restarted; resuming");
        while let Some(file) = self.offered.pop_back() {
            self.queue.push_front((file.source, false));
        }
        self.offers = 0;
        self.messenger = Messenger::default();
    }

    fn hear(&mut self, message: Message, link: &Link) -> Result<(), TransferError> {
        let (Message::Have(number, _)
        | Message::Stored(number, _)
        | Message::Damaged(number)
        | Message::Refused(number, _)) = message
        else {
            return Err(TransferError::Protocol);
        };
        // Answers come in the order of the offers.
        let file = self
            .offered
            .front_mut()
            .filter(|file| file.number == number);
        let file = file.ok_or(TransferError::Protocol)?;
        if let Message::Have(_, bytes) = message {
            file.had_bytes = bytes.min(file.size.unwrap_or(0));
            return Ok(());
        }
        let file = self.offered.pop_front().ok_or(TransferError::Protocol)?;
        if let Message::Stored(_, name) = &message
            && file.source.name.contains('/')
            && !(name.is_empty() || name.contains('/') || self.is_flattened)
        {
            self.is_flattened = true;
            tracing::warn!("the peer runs release 0.1, which stores files without their folders");
        }
        match message {
            Message::Damaged(_) if !file.afresh => {
                tracing::warn!(
                    "the peer's old copy of {} differs; sending all of it",
                    file.source.name
                );
                self.queue.push_back((file.source, true));
                return Ok(());
            }
            Message::Stored(_, name) if file.reader.is_none() => (self.observer)(&FileReport {
                name: if name.is_empty() {
                    file.source.name
                } else {
                    safe_path(&name)
                },
                bytes: file.hasher.count(),
                resumed_bytes: file.had_bytes,
                seconds: link.seconds() - file.since_s,
                blake3: file.hasher.finalize().to_string(),
                peer: link.peer_name().map(String::from),
            }),
            Message::Refused(_, reason) => {
                let refusal = TransferError::Refused {
                    name: file.source.name,
                    reason: printable(&reason),
                };
                if let Some(earlier) = self.refusal.replace(refusal) {
                    tracing::warn!("{earlier}");
                }
            }
            _ => return Err(TransferError::Protocol),
        }
        self.settled_bytes += file.size.unwrap_or(file.hasher.count());
        Ok(())
    }

    /// Has the next files opened on other threads, and says whether the first of them is open.
    fn open_ahead(&mut self) -> bool {
        let next = self.queue.iter_mut().take(FILES_AHEAD).rev();
        next.fold(true, |_, (source, _)| source.open_ahead())
    }

    /// Queues the next message, and says whether there may be another at once.
    fn speak(&mut self, link: &Link) -> Result<bool, TransferError> {
        if let Some(file) = self.offered.back_mut().filter(|file| file.reader.is_some()) {
            let message = file
                .next_message(link.write_room().clamp(MIN_DATA_BYTES, MAX_DATA_BYTES))
                .map_err(TransferError::io("read", &file.source.name))?;
            return Ok(message
                .inspect(|message| self.messenger.send(message))
                .is_some());
        }
        if RealTime::applies() && !self.open_ahead() {
            return Ok(false);
        }
        let Some((mut source, afresh)) = self.queue.pop_front() else {
            return Ok(false);
        };
        let (reader, identity) = source.open()?;
        let (name, last) = (source.name.clone(), self.queue.is_empty());
        self.messenger.send(&Message::Offer(Offer {
            name,
            identity,
            last,
            afresh,
        }));
        self.offered.push_back(Offered {
            number: self.offers,
            source,
            size: identity.map(|identity| identity.size),
            reader: Some(reader),
            hasher: blake3::Hasher::new(),
            had_bytes: 0,
            afresh,
            since_s: link.seconds(),
        });
        self.offers += 1;
        Ok(true)
    }
}

impl Offered {
    fn next_message(&mut self, max_bytes: usize) -> io::Result<Option<Message>> {
        let shrank = || io::Error::other("it shrank while it was being sent");
        let (Some(reader), place) = (&mut self.reader, self.hasher.count()) else {
            return Ok(None);
        };
        if place < self.had_bytes {
            let step = CATCH_UP_BYTES.min(self.had_bytes - place);
            let reached = match self.hasher.update_reader(reader.take(step)) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(None),
                hashed => hashed?.count(),
            };
            return match reached {
                reached if reached == place => Err(shrank()),
                reached => Ok((reached == self.had_bytes).then_some(Message::Skip(reached))),
            };
        }
        let mut data = vec![0; max_bytes];
        match reader.read(&mut data) {
            Ok(0) if self.size.is_some_and(|size| place < size) => Err(shrank()),
            Ok(0) => {
                self.reader = None;
                Ok(Some(Message::End(self.hasher.finalize())))
            }
            Ok(count) => {
                data.truncate(count);
                self.hasher.update(&data);
                Ok(Some(Message::Data(data)))
            }
            Err(error)
                if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) =>
            {
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }
}

impl Application for FileSender {
    fn poll(&mut self, link: &mut Link) -> Result<Flow, ApplicationError> {
        while let Some(event) = link.next_event() {
            match event {
                LinkEvent::Connected { .. } => {}
                _ if self.is_settled() => return self.outcome().map(|()| Flow::Done),
                LinkEvent::PeerRestarted => self.start_again(),
                LinkEvent::Failed(cause) => {
                    return Err(self.refusal.take().unwrap_or(cause.into()).into());
                }
            }
        }
        while let Some(message) = self.messenger.receive(link)? {
            self.hear(message, link)?;
        }
        while self.messenger.flush(link) && self.speak(link)? {}
        self.unacknowledged_bytes = link.unacknowledged_bytes() as u64;
        if self.is_settled() {
            // The end of the stream rides on the acknowledgement of the last confirmation.
            link.finish();
            if link.is_quiet() && (link.is_delivered() || link.has_lingered()) {
                return self.outcome().map(|()| Flow::Done);
            }
        }
        Ok(Flow::Continue)
    }

    fn input_ended(&mut self) -> Result<(), ApplicationError> {
        if self.is_settled() {
            self.outcome()
        } else {
            Err(TransferError::InputEnded.into())
        }
    }

    fn progress(&self) -> Option<Progress> {
        let read_bytes: u64 = self.offered.iter().map(|file| file.hasher.count()).sum();
        Some(Progress {
            label: self.offered.front()?.source.name.clone(),
            done_bytes: self.settled_bytes + read_bytes.saturating_sub(self.unacknowledged_bytes),
            total_bytes: self.total_bytes,
        })
    }
}
