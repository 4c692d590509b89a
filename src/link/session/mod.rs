//! One conversation between two modems: its frame numbers, and what each end still owes the other.
//!
//! Every frame names the latest one that its sender heard. Whatever must reach the peer is put in
//! each frame until the peer names one of them, so nothing needs a timer or a number of its own.

mod hear;
mod speak;

use std::collections::VecDeque;

use super::access::Need;
use super::cipher::Cipher;
use super::pace::Pace;
use super::stream::Stream;
use super::wire::NUMBER_BITS;
use crate::phy::{Mode, Plan, Robustness};

pub(super) use speak::{Allowance, STRETCH};

/// Hellos take the frame numbers below this.
pub(super) const FIRST_NUMBER: u64 = 16;

/// Something that goes into every frame until the peer has heard one of them.
struct Notice<T> {
    value: T,
    first_frame: Option<u64>,
}

impl<T> Notice<T> {
    fn new(value: T) -> Option<Self> {
        Some(Self {
            value,
            first_frame: None,
        })
    }

    fn tell(&mut self, frame: u64) -> &T {
        self.first_frame.get_or_insert(frame);
        &self.value
    }

    fn is_known(&self, peer_heard: u64) -> bool {
        self.first_frame.is_some_and(|first| first <= peer_heard)
    }
}

/// The fate of the blocks in the peer's latest data.
struct Report {
    lost: Vec<bool>,
    slipped: bool,
}

pub(super) struct Session {
    pub id: u16,
    pub peer: u8,
    pub is_caller: bool,
    pub pace: Pace,
    /// The robustness that the peer's frames need to reach this end.
    pub peer_robustness: Robustness,
    /// The mode that the peer was last advised to use.
    pub peer_mode: Option<Mode>,
    /// The peer's latest frame carried data.
    pub peer_is_active: bool,
    /// Ask the peer for a sign of life at the next chance.
    pub wants_poll: bool,
    pub owes_answer: bool,
    pub cipher: Option<Cipher>,
    next_number: u64,
    /// The peer's latest frame that this end heard, and the other way round.
    heard: u64,
    peer_heard: u64,
    /// When the latest frames ended, oldest first.
    frame_ends_s: VecDeque<f64>,
    /// The frame that must be heard before retries stop.
    awaited: Option<u64>,
    /// The frame whose blocks are not yet reported on, and the length of its payload.
    in_flight: Option<(u64, f64)>,
    last_plan: Option<Plan>,
    peer_asked: bool,
    /// The robustness of the peer's latest frame, if that was a retry.
    retry_robustness: Robustness,
    report: Option<Notice<Report>>,
    /// The advice as it is written.
    advice: Option<Notice<Vec<u8>>>,
    /// The peer's latest advice, which its next may amend.
    advised: Option<Mode>,
    end: Option<Notice<u64>>,
    told_full: bool,
    peer_full: bool,
}

impl Session {
    pub fn new(
        id: u16,
        peer: u8,
        is_caller: bool,
        cipher: Option<Cipher>,
        robustness: Robustness,
    ) -> Self {
        Self {
            id,
            peer,
            is_caller,
            pace: Pace::new(robustness),
            peer_robustness: robustness,
            peer_mode: None,
            peer_is_active: false,
            // The called end knows of the session only once it hears a frame in it.
            wants_poll: is_caller,
            owes_answer: false,
            cipher,
            next_number: FIRST_NUMBER,
            heard: 0,
            peer_heard: 0,
            frame_ends_s: VecDeque::new(),
            awaited: None,
            in_flight: None,
            last_plan: None,
            peer_asked: false,
            retry_robustness: Robustness::MIN,
            report: None,
            advice: None,
            advised: None,
            end: None,
            told_full: false,
            peer_full: false,
        }
    }

    /// Takes the way back to be much like the way here. If it is not, the hello comes again.
    pub fn assume_symmetry(&mut self) {
        // A spread head is already slow, and was chosen with less to spare.
        let steps = u8::from(!self.peer_robustness.is_spread());
        self.pace.advised = self.peer_robustness.stronger(steps);
    }

    /// Why a frame should be sent, if at all. Data counts only if it `may_send_data`.
    pub fn need(&self, stream: &Stream, may_send_data: bool) -> Option<Need> {
        let has_news = self.wants_poll
            || (may_send_data && self.has_data(stream))
            || (self.end.is_none() && stream.end().is_some())
            || (self.told_full && !stream.is_full());
        if self.owes_answer {
            Some(Need::Answer)
        } else if self.awaited.is_some() {
            Some(Need::Retry)
        } else {
            has_news.then_some(Need::Open)
        }
    }

    /// Whether each end knows that the other has all that it was told.
    pub fn is_settled(&self) -> bool {
        self.end.is_some() && self.awaited.is_none() && !self.peer_asked
    }

    /// Whether so many frames went unheard that their numbers would soon be ambiguous.
    pub fn is_exhausted(&self) -> bool {
        self.next_number - self.peer_heard >= (1 << (NUMBER_BITS - 1)) - 1
    }

    fn has_data(&self, stream: &Stream) -> bool {
        self.in_flight.is_none() && !self.peer_full && stream.waiting_bytes() > 0
    }
}
