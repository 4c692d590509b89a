//! The receiving end of a file transfer: it passes messages between the link and the store.

use std::path::PathBuf;

use super::message::Messenger;
use super::store::{Job, Outcome, State, Store};
use super::{FileReport, Observer, ReceiveOptions};
use crate::device::RealTime;
use crate::link::{Application, ApplicationError, Flow, Link, LinkEvent, Progress};
use crate::settings::create_folders;
use crate::transfer::TransferError;
use crate::transfer::background::Worker;

/// The messages that may wait for the disk: 2 MB of data, half a minute of a good line in band A.
/// Beyond that they stay in the link, which pauses the sender.
const MAX_QUEUED: usize = 256;

/// Receives files into a folder. None is given its name before its hash holds, none replaces
/// another, and none is confirmed before it and its name are on the disk.
pub struct FileReceiver {
    once: bool,
    observer: Observer,
    /// The name of the peer whose files are being stored.
    peer: Option<String>,
    messenger: Messenger,
    store: Worker<Job, Outcome>,
    /// The store's state after the last job that it finished.
    state: State,
    /// How many of its outstanding jobs are of sessions that have ended.
    stale_jobs: usize,
    /// Whether the store has been given any message of this session.
    is_engaged: bool,
    /// When the session began, or the last file was stored. An offer arrives with much of its data.
    since_s: Option<f64>,
    now_s: f64,
}

impl FileReceiver {
    /// Creates `folder` if need be, and checks that it can be written to.
    pub fn new(folder: impl Into<PathBuf>, options: ReceiveOptions) -> Result<Self, TransferError> {
        let folder = folder.into();
        create_folders(&folder)
            .and_then(|()| tempfile::tempfile_in(&folder))
            .map_err(TransferError::io("write in the folder", &folder))?;
        let mut store = Store::new(folder, &options);
        Ok(Self {
            once: options.once,
            observer: Box::new(|_| {}),
            peer: None,
            messenger: Messenger::default(),
            store: Worker::spawn(move |job| store.work(job)),
            state: State::default(),
            stale_jobs: 0,
            is_engaged: false,
            since_s: None,
            now_s: 0.0,
        })
    }

    /// Calls `observer` for each file once it is stored.
    #[must_use]
    pub fn on_file(mut self, observer: impl FnMut(&FileReport) + Send + 'static) -> Self {
        self.observer = Box::new(observer);
        self
    }

    /// Ends the session. `cause` is the error if files are still missing.
    fn close(&mut self, cause: Option<TransferError>) {
        if self.is_engaged || self.store.pending() < MAX_QUEUED {
            self.store.give(Job::Close(cause));
        }
        self.stale_jobs = self.store.pending();
        self.messenger = Messenger::default();
        (self.is_engaged, self.since_s) = (false, None);
    }

    /// Acts on the jobs that the store has finished, or with `wait` on all of them.
    fn collect(&mut self, wait: bool) -> Result<Heard, ApplicationError> {
        while let Some(outcome) = self.store.take(wait) {
            let is_current = self.stale_jobs == 0;
            self.stale_jobs = self.stale_jobs.saturating_sub(1);
            self.state = outcome.state;
            if let Some(answer) = outcome.answer.filter(|_| is_current) {
                self.messenger.send(&answer);
            }
            if let Some(mut report) = outcome.stored {
                if let Some(since_s) = self.since_s.as_mut().filter(|_| is_current) {
                    report.seconds = self.now_s - std::mem::replace(since_s, self.now_s);
                }
                report.peer.clone_from(&self.peer);
                (self.observer)(&report);
            }
            if outcome.is_broken && is_current {
                return Ok(Heard::Nonsense);
            }
            let Some(errors) = outcome.verdict else {
                continue;
            };
            let mut errors = errors.into_iter().flatten();
            if self.once {
                return errors.next().map_or(Ok(Heard::All), |x| Err(x.into()));
            }
            errors.for_each(|error| tracing::warn!("{error}"));
        }
        Ok(Heard::Some)
    }

    /// Hands the store all that has arrived, short of piling up its work or its answers.
    fn receive(&mut self, link: &mut Link, wait: bool) -> Result<Heard, ApplicationError> {
        loop {
            let heard = self.collect(wait)?;
            if heard != Heard::Some || !link.is_connected() {
                return Ok(heard);
            }
            self.since_s.get_or_insert(self.now_s);
            // With `once`, the verdict on the last session may be that there is no other.
            let is_held = self.store.pending() >= MAX_QUEUED || (self.once && self.stale_jobs > 0);
            if !self.messenger.flush(link) || is_held {
                return Ok(heard);
            }
            match self.messenger.receive(link) {
                Ok(Some(message)) => self.store.give(Job::Take(message)),
                Ok(None) => return Ok(heard),
                Err(_) => return Ok(Heard::Nonsense),
            }
            self.is_engaged = true;
        }
    }
}

/// What has come of listening so far.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Heard {
    /// There may be more.
    Some,
    /// The one sender that was waited for has finished.
    All,
    /// The sender has broken the protocol.
    Nonsense,
}

impl Application for FileReceiver {
    fn poll(&mut self, link: &mut Link) -> Result<Flow, ApplicationError> {
        let wait = !RealTime::applies();
        self.now_s = link.seconds();
        while let Some(event) = link.next_event() {
            self.close(match event {
                LinkEvent::Failed(cause) => Some(cause.into()),
                _ => None,
            });
        }
        // Files of an earlier session that are still on their way to the disk keep their sender.
        if self.stale_jobs == 0 && link.is_connected() && self.peer.as_deref() != link.peer_name() {
            self.peer = link.peer_name().map(String::from);
        }
        let mut heard = self.receive(link, wait)?;
        // If the sender's goodbye is lost, stay for as long as it might still ask for its answer.
        let has_left = self.once && self.state.is_complete && link.has_lingered();
        let is_idle = link.is_connected() && link.is_quiet() && self.store.pending() == 0;
        let cause = match heard {
            Heard::Nonsense => Some(TransferError::Protocol),
            Heard::Some if is_idle && (link.is_ended() || has_left) => {
                Some(TransferError::Abandoned)
            }
            _ => None,
        };
        if cause.is_some() {
            link.hang_up();
            self.close(cause);
            heard = self.collect(wait)?;
        }
        Ok(match heard {
            Heard::All => Flow::Done,
            _ => Flow::Continue,
        })
    }

    fn input_ended(&mut self) -> Result<(), ApplicationError> {
        if self.collect(true)? == Heard::All || !(self.once || self.state.has_begun) {
            return Ok(());
        }
        if !self.state.is_complete {
            return Err(TransferError::InputEnded.into());
        }
        self.close(None);
        self.collect(true).map(drop)
    }

    fn progress(&self) -> Option<Progress> {
        self.state.progress.clone()
    }
}
