//! The receiver's side of the file protocol, with all of its work on the disk. It runs on a thread
//! of its own, and gives one [`Outcome`] for each [`Job`].

use std::io::{self, ErrorKind};
use std::path::PathBuf;

use super::inbox::Arrival;
use super::message::{Message, Offer};
use super::name::safe_path;
use super::{FileReport, ReceiveOptions};
use crate::link::Progress;
use crate::transfer::TransferError;

pub(super) enum Job {
    /// A message from the sender.
    Take(Message),
    /// The session has ended. Files that are missing are an error with this cause; without one,
    /// their sender has come back and will offer them again.
    Close(Option<TransferError>),
}

#[derive(Default)]
pub(super) struct Outcome {
    pub answer: Option<Message>,
    /// A file that is now on the disk under its name. The caller fills in its time.
    pub stored: Option<FileReport>,
    /// The sender has broken the protocol, and is ignored until the session is closed.
    pub is_broken: bool,
    /// How a closed session went: its last refusal, and why files are missing.
    pub verdict: Option<[Option<TransferError>; 2]>,
    pub state: State,
}

/// Where the session stands.
#[derive(Default)]
pub(super) struct State {
    pub has_begun: bool,
    pub is_complete: bool,
    pub progress: Option<Progress>,
}

/// The file being received.
struct Current {
    arrival: Arrival,
    offer: Offer,
    /// Where in the file the next data belongs.
    place: u64,
}

/// What is known of one session's files.
#[derive(Default)]
struct Batch {
    offers: u32,
    current: Option<Current>,
    /// The sender has said that it has nothing behind the latest offer.
    has_last: bool,
    /// Damaged files that have not been offered again yet.
    retries_due: u32,
    refusal: Option<TransferError>,
    is_broken: bool,
}

pub(super) struct Store {
    folder: PathBuf,
    max_bytes: u64,
    batch: Batch,
    /// What the job under way has come to so far.
    outcome: Outcome,
}

impl Store {
    pub fn new(folder: PathBuf, options: &ReceiveOptions) -> Self {
        Self {
            folder,
            max_bytes: options.max_bytes,
            batch: Batch::default(),
            outcome: Outcome::default(),
        }
    }

    pub fn work(&mut self, job: Job) -> Outcome {
        match job {
            Job::Take(_) if self.batch.is_broken => {}
            Job::Take(message) => {
                self.batch.is_broken = self.take(message).is_err();
                self.outcome.is_broken = self.batch.is_broken;
            }
            Job::Close(cause) => {
                let is_complete = self.is_complete();
                let refusal = std::mem::take(&mut self.batch).refusal;
                self.outcome.verdict = (is_complete || cause.is_some())
                    .then(|| [refusal, cause.filter(|_| !is_complete)]);
            }
        }
        self.outcome.state = State {
            has_begun: self.batch.offers > 0,
            is_complete: self.is_complete(),
            progress: self.batch.current.as_ref().map(|file| Progress {
                label: file.arrival.name(),
                done_bytes: file.place.max(file.arrival.had_bytes),
                total_bytes: file.offer.identity.map(|identity| identity.size),
            }),
        };
        std::mem::take(&mut self.outcome)
    }

    fn is_complete(&self) -> bool {
        self.batch.has_last && self.batch.current.is_none() && self.batch.retries_due == 0
    }

    /// The number of the latest offer.
    fn number(&self) -> u32 {
        self.batch.offers.wrapping_sub(1)
    }

    /// What follows an offer that has been answered already is ignored.
    fn take(&mut self, message: Message) -> Result<(), TransferError> {
        match (message, self.batch.current.take()) {
            (Message::Offer(offer), interrupted) => {
                drop(interrupted);
                self.begin(offer);
            }
            (Message::Data(data), Some(file)) => self.write(file, &data)?,
            (Message::Skip(place), Some(file))
                if (file.place..=file.arrival.had_bytes).contains(&place) =>
            {
                self.batch.current = Some(Current { place, ..file });
            }
            (Message::End(hash), Some(file)) => self.end(file, hash)?,
            (Message::Data(_) | Message::Skip(_) | Message::End(_), None) => {}
            _ => return Err(self.break_off()),
        }
        Ok(())
    }

    /// A file that the sender broke off is missing, even if it was the last.
    fn break_off(&mut self) -> TransferError {
        self.batch.has_last = false;
        TransferError::Protocol
    }

    fn begin(&mut self, offer: Offer) {
        let batch = &mut self.batch;
        batch.offers = batch.offers.wrapping_add(1);
        batch.has_last = offer.last;
        batch.retries_due = batch.retries_due.saturating_sub(offer.afresh.into());
        let too_large = offer.identity.and_then(|x| self.objection_to(x.size));
        let open = || Arrival::open(&self.folder, &offer).map_err(|error| disk_trouble(&error));
        match too_large.map_or_else(open, Err) {
            Ok(arrival) => {
                let have = Message::Have(self.number(), arrival.had_bytes);
                self.outcome.answer = (arrival.had_bytes > 0).then_some(have);
                self.batch.current = Some(Current {
                    arrival,
                    offer,
                    place: 0,
                });
            }
            Err(reason) => self.refuse(safe_path(&offer.name), reason),
        }
    }

    fn objection_to(&self, size: u64) -> Option<String> {
        let limit = self.max_bytes;
        (size > limit).then(|| {
            format!(
                "it is over the receiver's size limit of {limit} bytes; raise that with --max-size"
            )
        })
    }

    fn write(&mut self, mut file: Current, data: &[u8]) -> Result<(), TransferError> {
        let end = file.place + data.len() as u64;
        if file.offer.identity.is_some_and(|x| end > x.size) {
            return Err(self.break_off());
        }
        let place = std::mem::replace(&mut file.place, end);
        let mut write = || file.arrival.write(place, data).err();
        let trouble = || write().map(|error| disk_trouble(&error));
        match self.objection_to(end).or_else(trouble) {
            Some(reason) => self.refuse(file.arrival.name(), reason),
            None => self.batch.current = Some(file),
        }
        Ok(())
    }

    fn end(&mut self, mut file: Current, hash: blake3::Hash) -> Result<(), TransferError> {
        if file.offer.identity.is_some_and(|x| file.place != x.size) {
            return Err(self.break_off());
        }
        let had_bytes = file.arrival.had_bytes;
        let stored = file.arrival.hash().and_then(|own| match own == hash {
            true => file.arrival.store().map(|()| true),
            false => Ok(false),
        });
        let name = file.arrival.name();
        match stored {
            Ok(true) => {
                let news = if name == file.offer.name { "" } else { &name };
                self.outcome.answer = Some(Message::Stored(self.number(), news.into()));
                self.outcome.stored = Some(FileReport {
                    name,
                    bytes: file.place,
                    resumed_bytes: had_bytes,
                    seconds: 0.0,
                    blake3: hash.to_string(),
                    peer: None,
                });
            }
            Ok(false) if had_bytes > 0 => {
                self.batch.retries_due += 1;
                self.outcome.answer = Some(Message::Damaged(self.number()));
                file.arrival.discard();
            }
            Ok(false) => {
                self.refuse(name, "its hash does not match; send it again".into());
                file.arrival.discard();
            }
            Err(error) => self.refuse(name, disk_trouble(&error)),
        }
        Ok(())
    }

    fn refuse(&mut self, name: String, reason: String) {
        self.outcome.answer = Some(Message::Refused(self.number(), reason.clone()));
        let refusal = TransferError::Refused { name, reason };
        if let Some(earlier) = self.batch.refusal.replace(refusal) {
            tracing::warn!("{earlier}");
        }
    }
}

fn disk_trouble(error: &io::Error) -> String {
    match error.kind() {
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded => {
            "the receiver's disk is full (no space left); free some and send it again".into()
        }
        _ => format!("the receiver cannot store it: {error}"),
    }
}
