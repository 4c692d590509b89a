//! A whole modem: samples in, samples out, and a byte stream in between.

use super::endpoint::Interest;
use super::node::{Quality, Reception, Sender};
use super::slowness::SlownessMonitor;
use super::{ConfigError, Link, LinkConfig, LinkStats, MAX_LINKS, Node};
use crate::phy::{
    Advisor, Event, FrameReport, LoadingOptions, Mode, Monitor, Profile, RateCheck, RateError,
    Receiver, ReceiverOptions, Transmitter,
};

/// Advisers are kept for this many senders: every peer, directly and as a hop of a route.
const MAX_ADVISORS: usize = 2 * MAX_LINKS;

/// Everything that a modem is made from.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ModemConfig {
    /// The band. Both ends must use the same one.
    pub profile: Profile,
    /// The device's sample rate.
    pub rate_hz: f64,
    /// A burst's RMS relative to a sample value of 1.0.
    pub level_db: f64,
    /// How frames are received.
    pub receiver: ReceiverOptions,
    /// How the peer's mode is chosen.
    pub loading: LoadingOptions,
    /// Addresses, key and limits.
    pub link: LinkConfig,
}

impl ModemConfig {
    /// The default of [`level_db`](Self::level_db), which leaves room for OFDM's peaks.
    pub const DEFAULT_LEVEL_DB: f64 = crate::dsp::DEFAULT_LEVEL_DB;

    /// The defaults, at the profile's own device rate.
    pub fn new(profile: Profile, link: LinkConfig) -> Self {
        Self {
            rate_hz: profile.default_rate_hz(),
            profile,
            level_db: Self::DEFAULT_LEVEL_DB,
            receiver: ReceiverOptions::default(),
            loading: LoadingOptions::default(),
            link,
        }
    }
}

/// Why a modem could not be made.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ModemError {
    /// The rate cannot carry the profile.
    #[error(transparent)]
    Rate(#[from] RateError),
    /// A setting of the link is out of range.
    #[error(transparent)]
    Link(#[from] ConfigError),
}

/// A modem's state at one moment, for progress bars, screens and reports.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Snapshot {
    /// Line time since the modem was made.
    pub seconds: f64,
    /// Whether the link has a session.
    pub connected: bool,
    /// The link's running counts.
    pub stats: LinkStats,
    /// A look inside the receiver.
    pub monitor: Monitor,
    /// The peer's latest frame with a payload or a sounding, or else its latest of any kind.
    pub report: Option<FrameReport>,
    /// The mode that this end has advised the peer to use.
    pub receive_mode: Option<Mode>,
    /// The mode that the peer has advised this end to use.
    pub transmit_mode: Option<Mode>,
}

/// A transmitter, a receiver and a link. It does no I/O; its time is the count of samples received.
///
/// For each block of samples, call [`receive`](Self::receive), then use the link, then call
/// [`transmit`](Self::transmit).
pub struct Modem {
    profile: Profile,
    rate_hz: f64,
    level_db: f64,
    loading: LoadingOptions,
    transmitter: Transmitter,
    receiver: Receiver,
    /// One for each sender, with the one last used at the end.
    advisors: Vec<(Sender, Advisor)>,
    node: Node,
    report: Option<FrameReport>,
    /// Until any other modem has been heard.
    rate_check: Option<RateCheck>,
    pub(super) slowness: SlownessMonitor,
}

impl Modem {
    /// Makes a modem. If its link calls, the first hello goes out with the first samples.
    pub fn new(config: ModemConfig) -> Result<Self, ModemError> {
        let ModemConfig {
            profile,
            rate_hz,
            loading,
            ..
        } = config;
        let transmitter = Transmitter::new(&profile, rate_hz, config.level_db)?;
        let mut node = Node::new(config.link.clone(), &profile)?;
        node.airtime.listen(&config.link, &profile, rate_hz);
        Ok(Self {
            transmitter,
            receiver: Receiver::new(&profile, rate_hz, config.receiver)?,
            advisors: Vec::new(),
            node,
            rate_check: Some(RateCheck::new(&profile, rate_hz)),
            slowness: SlownessMonitor::new(&loading),
            profile,
            rate_hz,
            level_db: config.level_db,
            loading,
            report: None,
        })
    }

    /// Takes samples from the line.
    pub fn receive(&mut self, samples: &[f32]) {
        self.node
            .airtime
            .hear_samples(samples, self.receiver.is_line_busy());
        self.receiver.push(samples);
        self.node.advance(self.receiver.seconds(), false);
        while let Some(event) = self.receiver.next_event() {
            self.hear(event);
        }
        self.node
            .advance(self.receiver.seconds(), self.receiver.is_line_busy());
        self.check_rate(samples);
    }

    /// Says so once, if bursts are frames only at another sample rate.
    fn check_rate(&mut self, samples: &[f32]) {
        let Some(check) = &mut self.rate_check else {
            return;
        };
        check.push(samples);
        if let Some(true_hz) = check.found_hz() {
            let (claimed_hz, peers_hz) = (self.rate_hz, self.rate_hz.powi(2) / true_hz);
            tracing::warn!(
                "frames arrive at the wrong speed: either this input truly runs at {true_hz:.0} Hz and \
                 not {claimed_hz:.0}, or the peer's output at {peers_hz:.0} Hz; give that end the true --rate"
            );
            self.rate_check = None;
        }
    }

    /// Writes samples for the line, and says how many. The line is silent from there on.
    pub fn transmit(&mut self, samples: &mut [f32]) -> usize {
        if self.transmitter.is_idle() {
            let rms = crate::dsp::decibels::amplitude(self.level_db.min(0.0)) as f32;
            if let count @ 1.. = self.link_mut().take_test_signal(samples, rms) {
                self.node.spend_airtime(count as f64 / self.rate_hz);
                return count;
            }
        }
        if self.transmitter.is_idle()
            && let Some(frame) = self.node.next_frame()
        {
            self.slowness
                .note_sent(&frame, self.node.link(), &self.profile);
            if let Err(error) = self.transmitter.send(frame) {
                // The link treats it as any lost frame.
                tracing::warn!("a frame could not be sent: {error}");
            }
        }
        self.transmitter.fill(samples)
    }

    /// Whether any mode that it sends in follows the mains, and so needs to know when a frame is played.
    pub fn needs_output_clock(&self) -> bool {
        self.node.transmit_modes().any(Mode::needs_clock)
    }

    /// Says that the next frame's first sample will be number `index` of all that the device plays.
    pub fn set_output_clock(&mut self, index: u64) {
        self.transmitter.set_clock(index);
    }

    /// Whether the transmitter still has samples of a frame to give.
    pub fn is_transmitting(&self) -> bool {
        !self.transmitter.is_idle()
    }

    /// The byte stream.
    pub fn link(&self) -> &Link {
        self.node.link()
    }

    /// The byte stream, to read and write.
    pub fn link_mut(&mut self) -> &mut Link {
        self.node.link_mut()
    }

    /// All of its links, and what it knows of the other stations.
    pub fn node(&self) -> &Node {
        &self.node
    }

    /// The same, to use.
    pub fn node_mut(&mut self) -> &mut Node {
        &mut self.node
    }

    /// The band.
    pub fn profile(&self) -> &Profile {
        &self.profile
    }

    /// A burst's RMS relative to a sample value of 1.0.
    pub fn level_db(&self) -> f64 {
        self.level_db
    }

    /// The sample rate.
    pub fn rate_hz(&self) -> f64 {
        self.rate_hz
    }

    /// Line time: the samples received so far, in seconds.
    pub fn seconds(&self) -> f64 {
        self.node.seconds()
    }

    /// A copy of the state that is worth showing.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot {
            seconds: self.seconds(),
            connected: self.link().is_connected(),
            stats: self.link().stats().clone(),
            monitor: self.receiver.monitor(),
            report: self.report.clone(),
            receive_mode: self.link().receive_mode().cloned(),
            transmit_mode: self.link().transmit_mode().cloned(),
        }
    }

    fn hear(&mut self, event: Event) {
        if let Event::Head(head) = &event {
            self.node.airtime.hear_frame(head.start_s, head.end_s);
        }
        match event {
            Event::Head(head) => match self.node.hear_head(head) {
                Interest::Skip => self.receiver.skip_payload(),
                Interest::Peer => {}
                Interest::NewPeer => {
                    let sender = self.node.hearing_from().map(|(sender, _)| sender);
                    self.advisors.retain(|(known, _)| Some(*known) != sender);
                    self.report = None;
                }
            },
            Event::Block { index, bytes } => self.node.hear_block(index, bytes.as_deref()),
            Event::End(report) => self.hear_end(report),
            Event::UnknownVersion(version) => self.node.hear_unknown_version(version),
        }
    }

    fn hear_end(&mut self, report: FrameReport) {
        let from = self.node.hearing_from();
        if from.is_some() {
            self.rate_check = None;
            if let Some(warning) =
                self.slowness
                    .note_heard(&report, self.node.link(), &self.profile)
            {
                tracing::warn!("{warning}");
            }
        }
        let advice = from.and_then(|(sender, format)| {
            let advisor = self.advisor(sender);
            advisor.set_format(format);
            advisor.observe(&report);
            advisor.advice()
        });
        self.node.hear_end(Reception {
            advice,
            slipped: report.slipped,
            quality: Quality::of(&report, &self.profile),
        });
        let kept = self.report.as_ref().and_then(|kept| kept.measured_on);
        if from.is_some() && (report.measured_on.is_some() || kept.is_none()) {
            self.report = Some(report);
        }
    }

    fn advisor(&mut self, sender: Sender) -> &mut Advisor {
        let known = self.advisors.iter().position(|(known, _)| *known == sender);
        let advisor = match known {
            Some(index) => self.advisors.remove(index).1,
            None => Advisor::new(&self.profile, self.loading),
        };
        if self.advisors.len() == MAX_ADVISORS {
            self.advisors.remove(0);
        }
        &mut self.advisors.push_mut((sender, advisor)).1
    }
}
