//! The receiving end of a file transfer.

use std::io::{self, ErrorKind};
use std::path::PathBuf;

use super::inbox::Arrival;
use super::message::{Message, Messenger, Offer};
use super::name::safe_name;
use super::{FileReport, Observer};
use crate::link::{Application, ApplicationError, Flow, Link, LinkEvent, Progress};
use crate::transfer::TransferError;

/// The limits of a [`FileReceiver`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ReceiveOptions {
    /// Stop after one sender's files, and fail if they do not all arrive.
    pub once: bool,
    /// Larger files are refused.
    pub max_bytes: u64,
}

impl Default for ReceiveOptions {
    /// For ever, up to 4 GB a file: about a day's worth on a good line in band A.
    fn default() -> Self {
        Self {
            once: false,
            max_bytes: 4_000_000_000,
        }
    }
}

/// The file being received.
struct Current {
    arrival: Arrival,
    offer: Offer,
    /// Where in the file the next data belongs.
    place: u64,
    /// Its hash holds, and it only waits for the disk.
    is_verified: bool,
}

/// What is known of one session's files.
#[derive(Default)]
struct Batch {
    messenger: Messenger,
    offers: u32,
    /// When the session began, or the last file was stored. An offer arrives with much of its data.
    since_s: Option<f64>,
    current: Option<Current>,
    /// The sender has said that it has nothing behind the latest offer.
    has_last: bool,
    /// Damaged files that have not been offered again yet.
    retries_due: u32,
    refusal: Option<TransferError>,
}

/// Receives files into a folder. None is given its name before its hash holds, and none
/// replaces another.
pub struct FileReceiver {
    folder: PathBuf,
    options: ReceiveOptions,
    observer: Observer,
    batch: Batch,
}

impl FileReceiver {
    /// Creates `folder` if need be, and checks that it can be written to.
    pub fn new(folder: impl Into<PathBuf>, options: ReceiveOptions) -> Result<Self, TransferError> {
        let folder = folder.into();
        std::fs::create_dir_all(&folder)
            .and_then(|()| tempfile::tempfile_in(&folder))
            .map_err(TransferError::io("write in the folder", &folder))?;
        Ok(Self {
            folder,
            options,
            observer: Box::new(|_| {}),
            batch: Batch::default(),
        })
    }

    /// Calls `observer` for each file once it is stored.
    #[must_use]
    pub fn on_file(mut self, observer: impl FnMut(&FileReport) + Send + 'static) -> Self {
        self.observer = Box::new(observer);
        self
    }

    /// Handles all that has arrived, short of blocking or piling up answers.
    fn receive(&mut self, link: &mut Link) -> Result<(), TransferError> {
        self.batch.since_s.get_or_insert(link.seconds());
        while self.attend_to_disk(link.seconds()) && self.batch.messenger.flush(link) {
            match self.batch.messenger.receive(link)? {
                None => break,
                Some(Message::Offer(offer)) => self.begin(offer),
                Some(Message::Data(data)) => self.write(&data)?,
                Some(Message::Skip(place)) => self.batch.skip(place)?,
                Some(Message::End(hash)) => self.batch.end(hash)?,
                Some(_) => return Err(TransferError::Protocol),
            }
        }
        Ok(())
    }

    fn begin(&mut self, offer: Offer) {
        let too_large = offer.identity.and_then(|x| self.objection_to(x.size));
        let batch = &mut self.batch;
        batch.current = None;
        batch.offers = batch.offers.wrapping_add(1);
        batch.has_last = offer.last;
        batch.retries_due = batch.retries_due.saturating_sub(offer.afresh.into());
        let open = || Arrival::open(&self.folder, &offer).map_err(|error| disk_trouble(&error));
        match too_large.map_or_else(open, Err) {
            Ok(arrival) => {
                if arrival.had_bytes > 0 {
                    batch
                        .messenger
                        .send(&Message::Have(batch.number(), arrival.had_bytes));
                }
                batch.current = Some(Current {
                    arrival,
                    offer,
                    place: 0,
                    is_verified: false,
                });
            }
            Err(reason) => batch.refuse(safe_name(&offer.name), reason),
        }
    }

    fn objection_to(&self, size: u64) -> Option<String> {
        let limit = self.options.max_bytes;
        (size > limit).then(|| {
            format!(
                "it is over the receiver's size limit of {limit} bytes; raise that with --max-size"
            )
        })
    }

    /// Data with no current file is the rest of one that was refused.
    fn write(&mut self, data: &[u8]) -> Result<(), TransferError> {
        let end = self.batch.current.as_ref().map_or(0, |x| x.place) + data.len() as u64;
        let too_large = self.objection_to(end);
        let Some(file) = &mut self.batch.current else {
            return Ok(());
        };
        if file
            .offer
            .identity
            .is_some_and(|identity| end > identity.size)
        {
            return Err(TransferError::Protocol);
        }
        let place = std::mem::replace(&mut file.place, end);
        let write = || {
            file.arrival
                .write(place, data)
                .err()
                .map(|error| disk_trouble(&error))
        };
        if let Some(reason) = too_large.or_else(write) {
            self.batch.give_up(reason);
        }
        Ok(())
    }

    /// Hashes what was already there, or stores a verified file. Says whether that is done.
    fn attend_to_disk(&mut self, now_s: f64) -> bool {
        let Some(file) = &mut self.batch.current else {
            return true;
        };
        let outcome = if file.is_verified {
            file.arrival
                .store()
                .map(|name| name.map(|name| self.confirm(name, now_s)).is_some())
        } else {
            file.arrival.catch_up()
        };
        outcome.unwrap_or_else(|error| {
            self.batch.give_up(disk_trouble(&error));
            true
        })
    }

    fn confirm(&mut self, name: String, now_s: f64) {
        let Some(file) = self.batch.current.take() else {
            return;
        };
        let news = if name == file.offer.name { "" } else { &name };
        let stored = Message::Stored(self.batch.number(), news.into());
        self.batch.messenger.send(&stored);
        (self.observer)(&FileReport {
            name,
            bytes: file.place,
            resumed_bytes: file.arrival.had_bytes,
            seconds: now_s - self.batch.since_s.replace(now_s).unwrap_or(now_s),
            blake3: file.arrival.hash().to_string(),
        });
    }

    /// Ends the session's batch. `cause` is the error if files are still missing.
    fn conclude(&mut self, cause: TransferError) -> Result<Flow, ApplicationError> {
        let batch = std::mem::take(&mut self.batch);
        let missing = (!batch.is_complete()).then_some(cause);
        if self.options.once {
            return batch
                .refusal
                .or(missing)
                .map_or(Ok(Flow::Done), |error| Err(error.into()));
        }
        for error in batch.refusal.iter().chain(&missing) {
            tracing::warn!("{error}");
        }
        Ok(Flow::Continue)
    }
}

impl Batch {
    fn number(&self) -> u32 {
        self.offers.wrapping_sub(1)
    }

    fn is_complete(&self) -> bool {
        self.has_last && self.current.is_none() && self.retries_due == 0
    }

    fn skip(&mut self, place: u64) -> Result<(), TransferError> {
        match &mut self.current {
            Some(file) if (file.place..=file.arrival.had_bytes).contains(&place) => {
                file.place = place
            }
            Some(_) => return Err(TransferError::Protocol),
            None => {}
        }
        Ok(())
    }

    fn end(&mut self, hash: blake3::Hash) -> Result<(), TransferError> {
        let Some(mut file) = self.current.take() else {
            return Ok(());
        };
        if file.offer.identity.is_some_and(|x| file.place != x.size) {
            return Err(TransferError::Protocol);
        }
        if file.arrival.hash() == hash {
            file.is_verified = true;
            self.current = Some(file);
            return Ok(());
        }
        if file.arrival.had_bytes > 0 {
            self.retries_due += 1;
            self.messenger.send(&Message::Damaged(self.number()));
        } else {
            let reason = "its hash does not match; send it again";
            self.refuse(file.arrival.name.clone(), reason.into());
        }
        file.arrival.discard();
        Ok(())
    }

    fn give_up(&mut self, reason: String) {
        if let Some(file) = self.current.take() {
            self.refuse(file.arrival.name.clone(), reason);
        }
    }

    fn refuse(&mut self, name: String, reason: String) {
        self.messenger
            .send(&Message::Refused(self.number(), reason.clone()));
        if let Some(earlier) = self
            .refusal
            .replace(TransferError::Refused { name, reason })
        {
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

impl Application for FileReceiver {
    fn poll(&mut self, link: &mut Link) -> Result<Flow, ApplicationError> {
        while let Some(event) = link.next_event() {
            let flow = match event {
                LinkEvent::Failed(cause) => self.conclude(cause.into())?,
                _ if self.batch.is_complete() => self.conclude(TransferError::Abandoned)?,
                _ => {
                    self.batch = Batch::default();
                    Flow::Continue
                }
            };
            if flow == Flow::Done {
                return Ok(flow);
            }
        }
        if !link.is_connected() {
            return Ok(Flow::Continue);
        }
        let received = self.receive(link);
        // If the sender's goodbye is lost, stay for as long as it might still ask for its answer.
        let is_over = link.is_ended()
            || (self.options.once && self.batch.is_complete() && link.has_lingered());
        if received.is_ok() && !(is_over && link.is_quiet()) {
            return Ok(Flow::Continue);
        }
        link.hang_up();
        self.conclude(received.err().unwrap_or(TransferError::Abandoned))
    }

    fn input_ended(&mut self) -> Result<(), ApplicationError> {
        let is_idle = !self.options.once && self.batch.offers == 0;
        if !(is_idle || self.batch.is_complete()) {
            return Err(TransferError::InputEnded.into());
        }
        if is_idle {
            Ok(())
        } else {
            self.conclude(TransferError::InputEnded).map(drop)
        }
    }

    fn progress(&self) -> Option<Progress> {
        let file = self.batch.current.as_ref()?;
        Some(Progress {
            label: file.arrival.name.clone(),
            done_bytes: file.place.max(file.arrival.had_bytes),
            total_bytes: file.offer.identity.map(|identity| identity.size),
        })
    }
}
