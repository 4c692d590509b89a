//! What the receiver tells its owner.
//!
//! Times are line time: seconds of samples since the receiver was made.

use num_complex::Complex32;

use super::slots::Stamp;
use super::{Plan, Profile, Robustness, SymbolShape};
use crate::dsp::{from_db, to_db};

/// Something heard on the line. A frame gives a `Head`, then each `Block` in order, then an `End`.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
#[expect(
    clippy::large_enum_variant,
    reason = "a box would change the released type"
)]
pub enum Event {
    /// A frame has begun, and its head passed its checks.
    Head(FrameHead),
    /// A block of the frame.
    #[non_exhaustive]
    Block {
        /// Its place in the frame, from 0.
        index: usize,
        /// Its bytes, if it passed its checks.
        bytes: Option<Vec<u8>>,
    },
    /// The frame is over. A frame whose payload is skipped has no `End`.
    End(FrameReport),
    /// A frame of a format that this release cannot read. A frame of our own version that uses
    /// a later modulation, code or symbol length gives our version.
    UnknownVersion(u8),
}

/// The verified head of a frame.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct FrameHead {
    /// The sender's address.
    pub source: u8,
    /// The receiver's address.
    pub destination: u8,
    /// How strongly the head was protected.
    pub robustness: Robustness,
    /// The link's own bytes.
    pub control: Vec<u8>,
    /// Whether a sounding follows.
    pub sounding: bool,
    /// The payload's blocks, if there is one.
    pub plan: Option<Plan>,
    /// When the frame began.
    pub start_s: f64,
    /// When it will end.
    pub end_s: f64,
    /// Its RMS as received, relative to a sample value of 1.0.
    pub level_db: f32,
}

/// What a frame showed of the line.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct FrameReport {
    /// When the frame ended.
    pub end_s: f64,
    /// Signal over steady noise and distortion on each carrier, with power spread evenly, as it
    /// was at the frame's end, and in the quiet part of the mains' cycle if the noise follows that. A masked carrier has minus infinity.
    pub snr_db: Vec<f32>,
    /// The RMS that a burst would arrive with, relative to a sample value of 1.0, if every
    /// carrier were received like this one. Less `snr_db`, it is the same for the noise.
    pub level_db: Vec<f32>,
    /// How much faster the sender's sample clock runs than ours.
    #[doc(alias("SFO"))]
    pub clock_offset_ppm: f32,
    /// How far the carriers are shifted, beyond what the clock offset explains.
    #[doc(alias("CFO"))]
    pub carrier_offset_hz: f32,
    /// The blocks in the payload.
    pub blocks: usize,
    /// Those that did not decode.
    pub failed_blocks: usize,
    /// Those that decoded only when combined with an earlier copy.
    pub combined_blocks: usize,
    /// The signal stayed but its timing was lost, or it stopped early: samples were dropped or
    /// inserted, or the burst was cut. The failures say nothing about the line's noise.
    pub slipped: bool,
    /// The payload's plan.
    pub plan: Option<Plan>,
    /// Places where samples were dropped or repeated, and the timing was found again.
    pub slips: usize,
    /// The input's gain changed within the payload, as under automatic gain control.
    pub gain_strays: bool,
    /// The timing wandered within the payload, as behind an adaptive resampler.
    pub clock_strays: bool,
    /// Whether the sender's gain or timing has lately done any of those.
    pub(crate) is_unsteady: bool,
    /// What its SNRs owe to the per-tone equaliser, on average. Each shape of symbol learns its own.
    pub(crate) equaliser_db: f32,
    /// The groups of blocks that were heard.
    pub(crate) groups: Vec<GroupReport>,
    /// The blocks that decoded before the first that did not.
    pub(crate) blocks_before_failure: usize,
    /// `snr_db` as the head alone showed it, with nothing equalised that varies.
    pub(crate) head_snr_db: Vec<f32>,
    pub(crate) has_spread_head: bool,
    /// What follows the mains, if anything does.
    pub(crate) cycle: Option<Cycle>,
    /// Whether something seems to, though there were too few known symbols to tell.
    pub(crate) may_follow_mains: bool,
    /// The part of the noise that is the sender's distortion, over the signal at the head's level.
    pub(crate) distortion: f32,
    /// The line's power-delay profile: each delay from the centre in seconds, and its share.
    pub(crate) echoes: Vec<(f32, f32)>,
    /// The shape of the symbols that `snr_db` comes from, or `None` if only from the head.
    pub(crate) measured_on: Option<SymbolShape>,
    /// What impulses and bursts added to the noise during each symbol time of the frame's last
    /// part, relative to the mean received power of a carrier.
    pub(crate) disturbance: Vec<f32>,
    /// What it cost that part of the disturbance was not seen until the data was known.
    pub(crate) unseen_db: f32,
    /// How much stronger the disturbance was before it was cancelled by decisions.
    pub(crate) cancelling_db: f32,
}

/// What one group of blocks showed.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct GroupReport {
    pub seconds: f64,
    /// The mutual information of its first LLRs, in bits for each coded bit, if any block decoded.
    pub information: Option<f32>,
    /// The coded bits of the blocks that decoded.
    pub known_bits: usize,
    /// [`FrameReport::mean_snr_db`] as it stood before this group, and after it.
    pub snr_db: [f32; 2],
}

/// Noise whose standard deviation across the carriers is more than this counts as coloured.
pub(crate) const COLOURED_DB: f32 = 1.5;

/// Noise that follows the mains is measured in bands of this many carriers.
pub(crate) const BAND_CARRIERS: usize = 4;

/// How a line follows the mains.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Cycle {
    /// The length of a beat, and the share of one that had passed at the frame's end.
    pub period_s: f64,
    pub phase: f64,
    /// When that beat began and how long it lasts, on the sender's clock, if that keeps time.
    pub anchor: Option<(Stamp, f64)>,
    /// Whether the response changes through the beat.
    pub has_loads: bool,
    /// For each band, the noise through the beat over that of its quiet part. Empty if that is even.
    pub noise_scales: Vec<Vec<f32>>,
}

/// The SNR that, on every carrier that is not masked, would carry as much as these do.
pub(crate) fn mean_snr_db(snr_db: &[f32]) -> f32 {
    let active = snr_db.iter().filter(|db| db.is_finite());
    let nats: f32 = active.clone().map(|&db| from_db(db).ln_1p()).sum();
    to_db(
        (nats / active.count().max(1) as f32)
            .exp_m1()
            .max(f32::MIN_POSITIVE),
    )
}

impl FrameReport {
    /// The beat of the mains, if the noise follows it.
    pub(crate) fn cyclic_noise(&self) -> Option<&Cycle> {
        self.cycle.as_ref().filter(|x| !x.noise_scales.is_empty())
    }

    /// Whether no block of the latest group decoded.
    pub(crate) fn has_last_group_failed(&self) -> bool {
        self.groups.last().is_some_and(|x| x.known_bits == 0)
    }

    /// The signal's power over the noise's, both summed over the band.
    pub fn band_snr_db(&self) -> f32 {
        let carriers = self
            .level_db
            .iter()
            .zip(&self.snr_db)
            .filter(|(_, snr)| snr.is_finite());
        let (signal, noise) = carriers.fold((0.0, 0.0), |(s, n), (level, snr)| {
            (s + from_db(*level), n + from_db(level - snr))
        });
        to_db(signal / noise.max(f32::MIN_POSITIVE))
    }

    /// The steady line alone.
    #[must_use]
    pub(crate) fn without_impulses(self) -> Self {
        Self {
            disturbance: Vec::new(),
            unseen_db: 0.0,
            ..self
        }
    }

    /// The standard deviation of the noise across the carriers.
    pub(crate) fn noise_spread_db(&self) -> f32 {
        let noises = (self.level_db.iter().zip(&self.snr_db)).map(|(level, snr)| level - snr);
        let noises: Vec<f32> = noises.filter(|db| db.is_finite()).collect();
        let mean = noises.iter().sum::<f32>() / noises.len() as f32;
        (noises.iter().map(|db| (db - mean).powi(2)).sum::<f32>() / noises.len() as f32).sqrt()
    }

    /// Shannon's limit at the SNRs that the head showed.
    pub(crate) fn head_capacity_bps(&self, profile: &Profile) -> f64 {
        let bits = self
            .head_snr_db
            .iter()
            .map(|&db| (1.0 + from_db(db)).log2());
        f64::from(bits.sum::<f32>()) * profile.spacing_hz()
    }

    /// See [`mean_snr_db`].
    pub(crate) fn mean_snr_db(&self) -> f32 {
        mean_snr_db(&self.snr_db)
    }

    /// A carrier's noise over a whole beat of the mains, against that in the beat's quiet part.
    pub(crate) fn mean_noise_scale(&self, carrier: usize) -> f32 {
        let noise_scales = self
            .cycle
            .as_ref()
            .and_then(|cycle| cycle.noise_scales.get(carrier / BAND_CARRIERS));
        noise_scales.map_or(1.0, |noise_scales| {
            noise_scales.iter().sum::<f32>() / noise_scales.len() as f32
        })
    }

    /// The steady SNR that carries as much as `snr_db` does with the frame's disturbance on top.
    pub(crate) fn disturbed_snr_db(&self, snr_db: f32) -> f32 {
        let noise = from_db(-snr_db);
        let nats = self
            .disturbance
            .iter()
            .map(|extra| (noise + extra).recip().ln_1p());
        match self.disturbance.len() {
            0 => snr_db,
            count => to_db((nats.sum::<f32>() / count as f32).exp_m1()),
        }
    }
}

/// A steady tone that the receiver is taking out.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Tone {
    /// Its frequency.
    pub hz: f64,
    /// Its RMS relative to a sample value of 1.0.
    pub level_db: f32,
}

/// A look inside the receiver, for screens and reports.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Monitor {
    /// The input's recent RMS relative to a sample value of 1.0.
    pub input_level_db: f32,
    /// The input's recent power in each of a number of equal bins from 0 to half the device's
    /// rate, relative to a sample value of 1.0.
    pub spectrum_db: Vec<f32>,
    /// The width of those bins.
    pub spectrum_bin_hz: f64,
    /// Equalised points of the commonest constellation in the latest payload.
    pub constellation: Vec<Complex32>,
    /// Impulses and bursts blanked or cancelled so far.
    pub impulses: u64,
    /// The tones being taken out now.
    pub tones: Vec<Tone>,
    /// Preambles found so far whose head could not be read.
    pub unread_frames: u64,
}
