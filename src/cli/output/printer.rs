//! A stream that is written from a thread of its own, behind a bounded queue, so that a reader who
//! has stopped reading never holds up the modem.

use std::collections::VecDeque;
use std::io;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// The most text that waits: the results of some 20,000 files.
const MAX_QUEUED_BYTES: usize = 4 << 20;

/// Writes a piece of text to where it belongs.
pub type Print = fn(&str) -> io::Result<()>;

#[derive(Default)]
struct Queue {
    pieces: VecDeque<(Print, String)>,
    /// Their size, with that of the piece being written.
    bytes: usize,
    /// The pieces that have been written, and those that there was no room for.
    written: u64,
    dropped: u64,
    failure: Option<io::Error>,
}

#[derive(Clone)]
pub struct Printer(Arc<(Mutex<Queue>, Condvar)>);

impl Printer {
    /// `on_gap` is told how many pieces were dropped, once the reader has caught up.
    pub fn start(on_gap: fn(u64)) -> Self {
        let printer = Self(Arc::default());
        let own = printer.clone();
        std::thread::spawn(move || {
            loop {
                let dropped = own.write_next();
                if dropped > 0 {
                    on_gap(dropped);
                }
                own.0.1.notify_all();
            }
        });
        printer
    }

    fn queue(&self) -> MutexGuard<'_, Queue> {
        self.0.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Waits for a piece and writes it. Returns the count of dropped pieces that is due.
    fn write_next(&self) -> u64 {
        let waited = self.0.1.wait_while(self.queue(), |x| x.pieces.is_empty());
        let piece = waited.ok().and_then(|mut queue| queue.pieces.pop_front());
        let Some((print, text)) = piece else {
            return 0;
        };
        let failure = print(&text).err();
        let mut queue = self.queue();
        queue.bytes -= text.len();
        queue.written += 1;
        queue.failure = queue.failure.take().or(failure);
        match queue.bytes < MAX_QUEUED_BYTES / 2 {
            true => std::mem::take(&mut queue.dropped),
            false => 0,
        }
    }

    /// Queues `text`, or drops it if the queue is full.
    pub fn push(&self, print: Print, text: String) {
        let mut queue = self.queue();
        if queue.bytes >= MAX_QUEUED_BYTES {
            queue.dropped += 1;
            return;
        }
        queue.bytes += text.len();
        queue.pieces.push_back((print, text));
        self.0.1.notify_all();
    }

    /// Why an earlier piece could not be written, if one could not.
    pub fn check(&self) -> io::Result<()> {
        self.queue().failure.take().map_or(Ok(()), Err)
    }

    /// Waits until all is written, and says so, or until nothing has been for `patience`.
    pub fn drain(&self, patience: Duration) -> bool {
        let mut queue = self.queue();
        while queue.bytes > 0 {
            let before = queue.written;
            match (self.0.1).wait_timeout_while(queue, patience, |x| x.written == before) {
                Ok((moved_on, waited)) if !waited.timed_out() => queue = moved_on,
                _ => return false,
            }
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

    use super::*;

    #[test]
    fn a_stuck_reader_costs_bounded_memory_and_is_told_what_it_missed() {
        static READER: Mutex<u64> = Mutex::new(0);
        static MISSED: AtomicU64 = AtomicU64::new(0);
        let printer = Printer::start(|count| _ = MISSED.fetch_add(count, SeqCst));
        let stuck = READER.lock().unwrap();
        let read: Print = |_| {
            *READER.lock().unwrap() += 1;
            Ok(())
        };
        (0..100).for_each(|_| printer.push(read, "x".repeat(MAX_QUEUED_BYTES / 64)));
        assert!(!printer.drain(Duration::ZERO));
        drop(stuck);
        assert!(printer.drain(Duration::from_secs(100)));
        assert_eq!((*READER.lock().unwrap(), MISSED.load(SeqCst)), (64, 36));
    }
}
