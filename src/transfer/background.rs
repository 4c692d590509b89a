//! Readers and writers that may block, each on a thread of its own behind a bounded channel, so
//! that a slow one holds up the data and never the modem.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::thread::{self, JoinHandle};

use crossbeam_channel::{Receiver, Sender, TryRecvError, bounded, unbounded};

use crate::device::RealTime;

pub(super) const CHUNK_BYTES: usize = 16 << 10;
const QUEUED_CHUNKS: usize = 8;

/// A reader that fails with [`ErrorKind::WouldBlock`] where the one inside would wait.
pub(super) struct Feed {
    chunks: Receiver<io::Result<Vec<u8>>>,
    current: VecDeque<u8>,
}

impl Feed {
    pub fn new(reader: impl Read + Send + 'static) -> Self {
        let (feed, fill) = Self::with_filler(reader, CHUNK_BYTES);
        thread::spawn(fill);
        feed
    }

    /// A feed, and the work that fills it, for a thread that the caller has already.
    pub fn with_filler(mut reader: impl Read, chunk_bytes: usize) -> (Self, impl FnOnce()) {
        let (sender, chunks) = bounded(QUEUED_CHUNKS);
        let fill = move || {
            let mut buffer = vec![0; chunk_bytes];
            loop {
                let chunk = match reader.read(&mut buffer) {
                    Ok(0) => return,
                    Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                    read => read.map(|count| buffer[..count].to_vec()),
                };
                let failed = chunk.is_err();
                if sender.send(chunk).is_err() || failed {
                    return;
                }
            }
        };
        let current = VecDeque::new();
        (Self { chunks, current }, fill)
    }
}

impl Read for Feed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.current.is_empty() {
            match self.chunks.try_recv() {
                Ok(chunk) => self.current = chunk?.into(),
                Err(TryRecvError::Empty) => return Err(ErrorKind::WouldBlock.into()),
                Err(TryRecvError::Disconnected) => {}
            }
        }
        self.current.read(buffer)
    }
}

/// A thread that turns each job into an outcome, in order. Its owner bounds the jobs by watching
/// [`pending`](Self::pending), so giving one never blocks.
pub(super) struct Worker<Job, Outcome> {
    jobs: Option<Sender<Job>>,
    outcomes: Receiver<Outcome>,
    pending: usize,
    thread: Option<JoinHandle<()>>,
}

impl<Job: Send + 'static, Outcome: Send + 'static> Worker<Job, Outcome> {
    pub fn spawn(mut work: impl FnMut(Job) -> Outcome + Send + 'static) -> Self {
        let ((jobs, given), (done, outcomes)) = (unbounded(), unbounded());
        // What was given is done even if nobody is left to hear of it.
        let run = move || given.iter().for_each(|job| drop(done.send(work(job))));
        Self {
            jobs: Some(jobs),
            outcomes,
            pending: 0,
            thread: Some(thread::spawn(run)),
        }
    }

    /// The jobs whose outcomes have not been taken.
    pub fn pending(&self) -> usize {
        self.pending
    }

    pub fn give(&mut self, job: Job) {
        self.pending += 1;
        let _ = self.jobs.as_ref().map(|jobs| jobs.send(job));
    }

    /// The oldest outcome, if it is ready or `wait` is set.
    pub fn take(&mut self, wait: bool) -> Option<Outcome> {
        let outcome = match wait && self.pending > 0 {
            true => self.outcomes.recv().ok(),
            false => self.outcomes.try_recv().ok(),
        };
        // The thread can only have ended by a panic, which is as much the owner's.
        if outcome.is_none()
            && let Some(thread) = self.thread.take_if(|thread| thread.is_finished())
            && let Err(panic) = thread.join()
        {
            std::panic::resume_unwind(panic);
        }
        outcome.inspect(|_| self.pending -= 1)
    }
}

impl<Job, Outcome> Drop for Worker<Job, Outcome> {
    fn drop(&mut self) {
        self.jobs = None;
        if !RealTime::applies() {
            self.thread.take().map(JoinHandle::join);
        }
    }
}

/// Writes and flushes chunks in the background.
pub(super) struct Drain {
    chunks: Option<Sender<Vec<u8>>>,
    writer: Option<JoinHandle<io::Result<()>>>,
}

impl Drain {
    pub fn new(mut output: impl Write + Send + 'static) -> Self {
        let (sender, chunks) = bounded::<Vec<u8>>(QUEUED_CHUNKS);
        let write = move || {
            chunks
                .iter()
                .try_for_each(|x| output.write_all(&x).and_then(|()| output.flush()))
        };
        Self {
            chunks: Some(sender),
            writer: Some(thread::spawn(write)),
        }
    }

    pub fn has_room(&self) -> bool {
        self.chunks.as_ref().is_some_and(|chunks| !chunks.is_full())
    }

    /// Blocks unless there [is room](Self::has_room).
    pub fn push(&self, chunk: Vec<u8>) {
        // A writer that has stopped gives its reason through `check`.
        let _ = self.chunks.as_ref().map(|chunks| chunks.send(chunk));
    }

    /// Drops the writer once it has written what is queued.
    pub fn close(&mut self) {
        self.chunks = None;
    }

    /// Says whether the writer is done, or why it failed.
    pub fn check(&mut self) -> io::Result<bool> {
        self.writer
            .take_if(|writer| writer.is_finished())
            .map_or(Ok(()), join)?;
        Ok(self.writer.is_none())
    }

    /// Closes, and waits until all is written.
    pub fn wait(&mut self) -> io::Result<()> {
        self.close();
        self.writer.take().map_or(Ok(()), join)
    }
}

fn join(writer: JoinHandle<io::Result<()>>) -> io::Result<()> {
    writer
        .join()
        .unwrap_or_else(|_| Err(io::Error::other("the writer panicked")))
}
