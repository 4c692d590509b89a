//! The receiver: samples in, events out. It is told nothing about the line.
//!
//! The detector never rests. A candidate's head is read beside whatever frame is under way, and
//! takes that frame's place only once it has passed its checks. So a false alarm costs no data,
//! and a frame that was cut short does not hide the next one.

mod body;
mod canceller;
mod cells;
mod channel;
mod checkpoint;
mod clock;
mod decoder;
mod demodulator;
mod detector;
mod distortion;
mod estimates;
mod head;
mod information;
mod leakage;
mod mains;
mod nearby;
mod noise;
mod path;
mod payload;
mod reception;
mod residual;
mod sender;
mod spread;
pub mod stages;
mod tracker;
mod transforms;

use std::collections::VecDeque;

use super::frame::Outline;
use super::front::FrontEnd;
use super::section::Section;
use super::waveform::Waveform;
use super::{Event, FrameHead, Monitor, Profile, RateError, ReceiverOptions, Robustness, Without};
use body::BodyReader;
use cells::Cells;
use decoder::SectionDecoder;
use demodulator::Demodulator;
use detector::{Candidate, Detector};
use head::{HeadReader, Progress};
use path::Path;
use payload::PayloadDecoder;
use residual::Residual;
use sender::Senders;
use spread::SpreadDetector;
use tracker::{MAX_DROPOUT_S, Tracker};
use transforms::Transforms;

/// Noise alone never makes a candidate this strong.
const SURE_STRENGTH: f32 = 35.0;

/// On a weak line, the detector listens harder for this long after a frame, for the answer to it.
const ANSWER_S: f64 = 0.5;

/// Preambles are sought in short symbols, in spread ones, and in short ones from a clock that is far
/// off. The last are matched in power only, so a false one may outdo the true one of the first kind.
const KINDS: usize = 3;
const SHORT: usize = 0;
const SPREAD: usize = 1;
const SKEWED: usize = 2;

/// The tools and buffers that every frame shares.
struct Workspace {
    without: Without,
    demodulator: Demodulator,
    cells: Cells,
    decoder: SectionDecoder,
    payload: PayloadDecoder,
    /// Whether the last payload had no carrier offset.
    expects_no_offset: bool,
    tracker: Tracker,
    /// How the section in `cells` strays from its clock.
    path: Path,
    residual: Residual,
    transforms: Transforms,
    /// The header at each robustness. Every false candidate tries most of them.
    headers: Vec<Section>,
}

impl Workspace {
    fn header(&self, robustness: Robustness) -> Section {
        self.headers[usize::from(robustness.level())]
    }
}

/// The search for one kind of preamble.
struct Search {
    head: Option<HeadReader>,
    /// The preamble's length in baseband samples.
    span: i64,
    /// The baseband sample before which candidates are echoes of a preamble already dealt with.
    settled_until: i64,
}

impl Search {
    fn new(span: i64) -> Self {
        Self {
            head: None,
            span,
            settled_until: i64::MIN,
        }
    }

    fn offer(&mut self, candidate: Option<Candidate>, workspace: &Workspace) {
        let is_best = |new: &Candidate| {
            new.position >= self.settled_until
                && self
                    .head
                    .as_ref()
                    .is_none_or(|old| new.strength > old.candidate.strength)
        };
        if let Some(candidate) = candidate.filter(is_best) {
            self.head = Some(HeadReader::new(candidate, workspace));
        }
    }
}

/// Finds frames in a stream of samples and decodes them.
///
/// Give it samples with [`push`](Self::push), then call [`next_event`](Self::next_event) until
/// that returns `None`. Its memory is bounded as long as the two take turns.
pub struct Receiver {
    profile: Profile,
    front: FrontEnd,
    detector: Detector,
    spread_detector: SpreadDetector,
    workspace: Workspace,
    senders: Senders,
    /// One of each [`KINDS`].
    searches: [Search; KINDS],
    body: Option<BodyReader>,
    events: VecDeque<Event>,
    /// The baseband sample before which the last frame occupies the line.
    busy_until: i64,
    unread_frames: u64,
}

impl Receiver {
    /// A receiver for a device at `rate_hz`.
    pub fn new(
        profile: &Profile,
        rate_hz: f64,
        options: ReceiverOptions,
    ) -> Result<Self, RateError> {
        let (waveform, converter) = Waveform::new(profile, rate_hz)?;
        let (detector, spread_detector) =
            (Detector::new(&waveform), SpreadDetector::new(&waveform));
        Ok(Self {
            profile: profile.clone(),
            front: FrontEnd::new(&waveform, converter, &options, 2 * detector.span() as usize),
            searches: [detector.span(), spread_detector.span(), detector.span()].map(Search::new),
            detector,
            spread_detector,
            senders: Senders::default(),
            workspace: Workspace {
                without: options.without,
                demodulator: Demodulator::new(waveform, options.without),
                cells: Cells::default(),
                decoder: SectionDecoder::default(),
                payload: PayloadDecoder::new(options),
                expects_no_offset: false,
                tracker: Tracker::default(),
                path: Path::default(),
                residual: Residual::default(),
                transforms: Transforms::default(),
                headers: (0..=Robustness::MOST_SPREAD.level())
                    .map(|level| Section::header(profile, Robustness::from_level(level)))
                    .collect(),
            },
            body: None,
            events: VecDeque::new(),
            busy_until: 0,
            unread_frames: 0,
        })
    }

    /// Takes in samples. One that is not a finite number counts as zero.
    pub fn push(&mut self, samples: &[f32]) {
        self.front.push(samples);
    }

    /// Takes in enough silence to bring out a frame that ends with the last sample pushed.
    pub fn flush(&mut self) {
        let waveform = &self.workspace.demodulator.waveform;
        let detection = 2.0 * self.detector.span() as f64 * waveform.rate_hz / waveform.baseband_hz;
        self.front
            .push(&vec![0.0; self.front.delay() + detection as usize]);
    }

    /// Line time: the length of all the samples pushed.
    pub fn seconds(&self) -> f64 {
        self.front.pushed() as f64 / self.workspace.demodulator.waveform.rate_hz
    }

    /// Whether a frame is on the line, as far as the samples dealt with so far show.
    pub fn is_line_busy(&self) -> bool {
        self.searches.iter().any(|search| search.head.is_some())
            || self.body.is_some()
            || self.front.baseband.samples.end() < self.busy_until
    }

    /// Drops the rest of the frame whose [`Event::Head`] came last. It gives no more events.
    pub fn skip_payload(&mut self) {
        self.body = None;
    }

    /// A look inside, for screens and reports.
    pub fn monitor(&self) -> Monitor {
        Monitor {
            constellation: self.workspace.payload.shown.clone(),
            unread_frames: self.unread_frames,
            ..self.front.monitor()
        }
    }

    /// Works through the samples pushed until something happens, or none are left.
    pub fn next_event(&mut self) -> Option<Event> {
        while self.events.is_empty()
            && (self.step_body()
                || self.step_detector()
                || (0..KINDS).any(|kind| self.step_head(kind))
                || self.step_front())
        {}
        self.events.pop_front()
    }

    fn step_front(&mut self) -> bool {
        let heads = self
            .searches
            .iter()
            .filter_map(|search| search.head.as_ref());
        let body = self.body.iter().map(|body| {
            body.reception
                .position(&self.workspace.demodulator, -MAX_DROPOUT_S)
        });
        let oldest = (heads.map(|head| head.candidate.position).chain(body)).fold(
            self.detector.oldest().min(self.spread_detector.oldest()),
            i64::min,
        );
        self.front
            .release_before(oldest.saturating_sub(self.detector.span() / 2));
        self.front.step()
    }

    fn step_detector(&mut self) -> bool {
        let samples = &self.front.baseband.samples;
        if self.detector.can_step(samples) {
            let [straight, skewed] = self.detector.step(samples);
            self.searches[SHORT].offer(straight, &self.workspace);
            self.searches[SKEWED].offer(skewed, &self.workspace);
        } else if !self.spread_detector.can_step(samples) {
            return false;
        } else if samples.end() < self.busy_until {
            self.spread_detector.rest();
        } else {
            self.searches[SPREAD].offer(self.spread_detector.step(samples), &self.workspace);
        }
        true
    }

    fn step_head(&mut self, kind: usize) -> bool {
        let baseband = &self.front.baseband;
        let Some(mut head) = self.searches[kind].head.take_if(|head| {
            head.reception
                .has_arrived(baseband, &head.section, &self.workspace.demodulator)
        }) else {
            return false;
        };
        let candidate = head.candidate;
        match head.step(baseband, &self.profile, &mut self.workspace) {
            Progress::Reading => {
                self.searches[kind].head = Some(head);
                return true;
            }
            Progress::Unreadable => {
                let is_twin = kind == SKEWED && self.is_line_busy();
                self.unread_frames += u64::from(candidate.strength > SURE_STRENGTH && !is_twin)
            }
            Progress::UnknownVersion(version) => {
                self.events.push_back(Event::UnknownVersion(version))
            }
            Progress::Read(robustness, outline) => {
                // Another reading of the same preamble must not give the frame twice.
                for search in [SHORT, SKEWED].into_iter().filter(|_| kind != SPREAD) {
                    let search = &mut self.searches[search];
                    search.settled_until = candidate.position + search.span;
                    search
                        .head
                        .take_if(|other| other.candidate.position < search.settled_until);
                }
                self.begin_body(head, robustness, outline);
            }
        }
        self.searches[kind].settled_until = candidate.position + self.searches[kind].span;
        true
    }

    fn begin_body(&mut self, head: HeadReader, robustness: Robustness, outline: Outline) {
        let start = head
            .reception
            .position(&self.workspace.demodulator, -head.reception.place.at_s);
        self.end_body(start);
        let level_db = crate::dsp::to_db(head.reception.estimates.signal_power(&self.profile));
        let body = BodyReader::new(head.reception, robustness, &outline, &self.profile);
        self.busy_until = body.reception.position(
            &self.workspace.demodulator,
            body.seconds_left(&self.profile),
        );
        self.body = Some(body);
        if robustness >= Robustness::MAX && self.workspace.expects_no_offset {
            let baseband_hz = self.workspace.demodulator.waveform.baseband_hz;
            self.detector.expects = self.busy_until - self.detector.span()
                ..self.busy_until + (ANSWER_S * baseband_hz) as i64;
        }
        let Outline {
            source,
            destination,
            sounding,
            plan,
            control,
            ..
        } = outline;
        let (start_s, end_s) = (self.line_seconds(start), self.line_seconds(self.busy_until));
        if robustness.is_spread()
            || plan
                .as_ref()
                .is_some_and(|plan| plan.mapping.shape.repeats() > 1)
        {
            let rate_hz = self.workspace.demodulator.waveform.rate_hz;
            self.front
                .excuse_tones((start_s * rate_hz) as i64, (end_s * rate_hz) as i64);
        }
        self.events.push_back(Event::Head(FrameHead {
            source,
            destination,
            robustness,
            control,
            sounding,
            plan,
            start_s,
            end_s,
            level_db,
        }));
    }

    fn step_body(&mut self) -> bool {
        let Some(body) = &mut self.body else {
            return false;
        };
        match body.sections.front() {
            None => self.end_body(self.busy_until),
            Some(section)
                if body.reception.has_arrived(
                    &self.front.baseband,
                    section,
                    &self.workspace.demodulator,
                ) =>
            {
                let sender = self.senders.get(body.source());
                body.step(
                    &self.front.baseband,
                    &self.profile,
                    &mut self.workspace,
                    sender,
                    &mut self.events,
                );
                self.front.expect_distortion(sender.distortion.peak_ratio());
            }
            Some(_) => return false,
        }
        true
    }

    fn end_body(&mut self, position: i64) {
        if let Some(body) = self.body.take() {
            let end_s = self.line_seconds(position);
            let sender = self.senders.get(body.source());
            body.end(
                end_s,
                &self.profile,
                &mut self.workspace,
                sender,
                &mut self.events,
            );
        }
    }

    fn line_seconds(&self, position: i64) -> f64 {
        position as f64 / self.workspace.demodulator.waveform.baseband_hz
    }
}
