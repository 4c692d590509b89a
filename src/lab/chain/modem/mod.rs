//! The whole modem, one way: the real transmitter, the line simulator and the blind receiver.
//!
//! The receiver is given samples and nothing else. As on a link, it measures a sounding and advises
//! the sender; only the advice's way back is ideal. Nothing is repeated.

mod pair;

use rand::{Rng as _, RngExt};

use super::{Bench, Outcome};
use crate::fec::PolarDecoder;
use crate::lab::error::within;
use crate::lab::options::{Blanking, CodeKind, Loading};
use crate::lab::runner::{Job, Runner, Trial};
use crate::lab::{LabError, Options, Rng, Tally, USUAL_PROFILE, load_line};
use crate::line::{Conditions, Line};
use crate::loading::CodeRate;
use crate::modulation::{Constellation, Scheme};
use crate::phy::{
    self, CodeLength, Frame, LoadingOptions, Mode, Payload, Profile, ReceiverOptions, Robustness,
    SymbolShape,
};
use pair::Pair;

/// A packet of 1,000 bytes.
const USUAL_PAYLOAD_BITS: usize = 8000;
const MAX_PAYLOAD_BITS: usize = 1 << 20;

/// The longest frame. A payload that does not fit is cut short.
const MAX_FRAME_S: f64 = 4.0;

pub(super) struct ModemBench {
    profile: Profile,
    line: Line,
    line_name: String,
    conditions: Conditions,
    receiver: ReceiverOptions,
    loading: LoadingOptions,
    payload_bytes: usize,
}

impl ModemBench {
    pub(super) fn new(options: &Options) -> Result<Self, LabError> {
        if options.code() != CodeKind::Polar {
            return Err(LabError::invalid(
                "code",
                "must be polar in the modem chain; use the ofdm chain",
            ));
        }
        let profile = Profile::load(options.profile.as_deref().unwrap_or(USUAL_PROFILE))?;
        let conditions = Conditions::new(profile.default_rate_hz(), profile.band_hz());
        let list = |list| within("list", list, 1..=PolarDecoder::MAX_LIST);
        let mut receiver = ReceiverOptions {
            list: options.list.map(list).transpose()?,
            ..ReceiverOptions::default()
        };
        receiver.blanking = match options.blanking {
            Some(Blanking::Off) => phy::Blanking::Off,
            Some(Blanking::Fixed) => phy::Blanking::Fixed,
            Some(Blanking::On | Blanking::Adaptive) | None => phy::Blanking::Adaptive,
        };
        let payload_bits = within(
            "payload",
            options.payload.unwrap_or(USUAL_PAYLOAD_BITS),
            8..=MAX_PAYLOAD_BITS,
        )?;
        Ok(Self {
            line: load_line(options, &conditions)?,
            line_name: options.line.clone().unwrap_or("white noise".into()),
            profile,
            conditions,
            receiver,
            loading: loading_options(options)?,
            payload_bytes: payload_bits.div_ceil(8),
        })
    }
}

fn loading_options(options: &Options) -> Result<LoadingOptions, LabError> {
    let mut loading = LoadingOptions::default();
    if let Some(rate) = &options.code_rate {
        let why = |_| {
            LabError::invalid(
                "code_rate",
                "takes one rate from 1/30 to 15/16 in the modem chain",
            )
        };
        loading.code_rate = Some(rate.to_string().parse().map_err(why)?);
    }
    if let Some(bits) = options.length {
        let why = || {
            LabError::invalid(
                "length",
                "takes a power of two from 64 to 16384 in the modem chain",
            )
        };
        loading.code_length = Some(CodeLength::new(bits).ok_or_else(why)?);
    }
    loading.loading = match options.loading {
        Some(Loading::Btc) => phy::Loading::Btc,
        Some(Loading::Dlc) => phy::Loading::Dlc,
        Some(_) => {
            return Err(LabError::invalid(
                "loading",
                "takes btc or dlc in the modem chain",
            ));
        }
        None => {
            loading.scheme = options.scheme;
            loading.modulation = Some(options.modulation.unwrap_or(Constellation::Qpsk));
            loading.code_rate.get_or_insert(CodeRate::at_most(0.5));
            phy::Loading::Off
        }
    };
    Ok(loading)
}

impl Bench for ModemBench {
    fn name(&self) -> String {
        let LoadingOptions {
            loading,
            scheme,
            modulation,
            code_rate,
            ..
        } = self.loading;
        let carriers = match (scheme, modulation) {
            (Some(scheme), _) => format!("scheme {scheme}"),
            (_, Some(modulation)) => modulation.to_string(),
            _ => format!("{loading:?} loading").to_lowercase(),
        };
        let rate = code_rate.map_or(String::new(), |rate| format!(" at rate {rate}"));
        format!("polarline, {carriers}{rate}")
    }

    fn description(&self) -> String {
        let blanking = match self.receiver.blanking {
            phy::Blanking::Off => ", no blanking",
            phy::Blanking::Fixed => ", blanking at a fixed level",
            phy::Blanking::Adaptive => "",
        };
        let cut = match 8 * self.payload_bytes > USUAL_PAYLOAD_BITS {
            true => format!(" or as many as {MAX_FRAME_S} s holds"),
            false => String::new(),
        };
        format!(
            "The whole blind receiver, with its advice returned ideally: {}, frames of {} bytes{cut}; {}, {}{blanking}.",
            self.name(),
            self.payload_bytes,
            self.profile.name(),
            self.line_name,
        )
    }

    fn payload_per_carrier(&self) -> Option<f64> {
        let LoadingOptions {
            modulation,
            scheme,
            code_rate,
            code_length,
            ..
        } = self.loading;
        let bits = match scheme {
            Some(scheme) => scheme.bits() as f64 / Scheme::CARRIERS as f64,
            None => modulation?.bits() as f64,
        };
        // A short payload gets a lower rate than the one asked for, and more so in whole long
        // symbols. Counting those never flatters the modem.
        let mode = Mode::uniform(&self.profile, modulation?, code_rate?)
            .with_scheme(scheme)
            .with_code_length(code_length);
        let rate = |shape| {
            let plan = mode.clone().with_shape(shape).plan(
                &self.profile,
                self.payload_bytes,
                0,
                MAX_FRAME_S,
            );
            let bytes = self.payload_bytes.min(plan.blocks * plan.block_bytes);
            (8 * bytes) as f64 / (plan.blocks * plan.coded_bits) as f64
        };
        Some(bits * rate(SymbolShape::LONG).min(rate(SymbolShape::SHORT)))
    }

    fn usual_frames(&self) -> u64 {
        1000
    }

    fn batch_frames(&self) -> u64 {
        10
    }

    fn measure(&self, snr_db: f64, job: Job, runner: &Runner) -> Result<Outcome, LabError> {
        let conditions = Conditions {
            snr_db: Some(snr_db),
            ..self.conditions
        };
        self.line.check_for(&conditions)?;
        let new_trial = || ModemTrial {
            bench: self,
            conditions,
            pair: None,
        };
        runner.run(job, new_trial).map(Outcome::from)
    }
}

struct ModemTrial<'a> {
    bench: &'a ModemBench,
    conditions: Conditions,
    /// Each batch has a new one.
    pair: Option<Pair>,
}

impl Trial for ModemTrial<'_> {
    fn start_batch(&mut self, rng: &mut Rng) {
        self.conditions.seed = rng.random();
        self.pair = None;
    }

    fn frame(&mut self, rng: &mut Rng) -> Tally {
        let profile = &self.bench.profile;
        let pair = self
            .pair
            .get_or_insert_with(|| Pair::new(self.bench, &self.conditions));
        let lost = Tally {
            frames: 1,
            frame_errors: 1,
            ..Tally::default()
        };
        if pair.advisor.advice().is_none() {
            pair.exchange(
                Frame {
                    sounding: true,
                    robustness: Robustness::MAX,
                    ..Frame::default()
                },
                rng,
            );
        }
        let Some(advice) = pair.advisor.advice() else {
            return lost;
        };
        let plan = advice
            .mode
            .plan(profile, self.bench.payload_bytes, 0, MAX_FRAME_S);
        let mut blocks = vec![vec![0; plan.block_bytes]; plan.blocks];
        blocks.iter_mut().for_each(|block| rng.fill_bytes(block));
        let bits = 8 * (plan.blocks * plan.block_bytes).min(self.bench.payload_bytes);
        let frame = Frame {
            robustness: advice.robustness,
            payload: Some(Payload::new(plan, blocks.clone())),
            ..Frame::default()
        };
        let rate_bps = bits as f64 / frame.seconds(profile);
        pair.exchange(frame, rng);
        let is_right = |(index, bytes): &&(usize, Vec<u8>)| blocks.get(*index) == Some(bytes);
        let right = pair.delivered.iter().filter(is_right).count();
        let tally = Tally {
            frame_errors: u64::from(right < blocks.len() || right < pair.delivered.len()),
            undetected_errors: u64::from(right < pair.delivered.len()),
            decode_ns: pair.receiver_ns,
            ..lost
        };
        tally.at_rate(rate_bps)
    }
}
