//! From options to a code that each thread can have a copy of.

use std::sync::Arc;

use super::polar::PolarPlan;
use super::sizes::{MAX_LENGTH, USUAL_LENGTH, sizes};
use super::uncoded::Uncoded;
use super::{Code, Ldpc, ReedSolomon, RsConvolutional, RsPermutation, Turbo, Unsupported};
use crate::lab::error::within;
use crate::lab::options::{CodeKind, Decisions};
use crate::lab::{LabError, Options};

/// HomePlug AV's block of 520 bytes, at rate 1/2.
const TURBO_LENGTH: usize = 8320;

/// G3-PLC's, outside its robust mode.
const USUAL_PARITY_BYTES: usize = 16;

/// A checked choice of code and decoder.
#[derive(Clone)]
pub(in crate::lab) struct Recipe {
    /// It tells any two recipes apart that could decode differently, but for their noise patterns.
    pub name: String,
    pub payload_bits: usize,
    pub length: usize,
    /// Codes over symbols need a symbol's bits kept together; the others want them spread.
    pub interleaves: bool,
    pub hard_decisions: bool,
    copy: Arc<dyn Fn() -> Box<dyn Code> + Send + Sync>,
}

impl Recipe {
    pub(in crate::lab) fn new(options: &Options) -> Result<Self, LabError> {
        let kind = options.code();
        let iterations =
            |usual| within("iterations", options.iterations.unwrap_or(usual), 1..=1000);
        let mut recipe = match kind {
            CodeKind::None => {
                let bits = options.length.or(options.payload).unwrap_or(USUAL_LENGTH);
                if options.payload.is_some_and(|payload| payload != bits) {
                    return Err(LabError::invalid(
                        "payload",
                        "must equal the length when there is no code",
                    ));
                }
                let key = if options.length.is_some() {
                    "length"
                } else {
                    "payload"
                };
                Self::of(
                    "uncoded".into(),
                    Uncoded(within(key, bits, 1..=MAX_LENGTH)?),
                )
            }
            CodeKind::Polar => {
                let plan = PolarPlan::new(options)?;
                Self::made_by(plan.name(), move || plan.build())
            }
            CodeKind::Ldpc => {
                let ((length, payload), rounds) = (sizes(options, USUAL_LENGTH)?, iterations(50)?);
                let code = Ldpc::new(length, payload, rounds).map_err(blame("length"))?;
                Self::of(
                    format!("LDPC ({length}, {payload}), {rounds} iterations"),
                    code,
                )
            }
            CodeKind::Turbo => {
                let ((length, payload), rounds) = (sizes(options, TURBO_LENGTH)?, iterations(8)?);
                if options.code_rate.is_some() && !Turbo::lengths(payload).contains(&length) {
                    return Err(LabError::invalid(
                        "code_rate",
                        "takes 1/2 to 8/9 for the turbo code",
                    ));
                }
                let code = Turbo::new(payload, length, rounds).map_err(blame("payload"))?;
                Self::of(
                    format!("turbo ({length}, {payload}), {rounds} iterations"),
                    code,
                )
            }
            CodeKind::Rs | CodeKind::RsConv | CodeKind::RsPerm2 | CodeKind::RsPerm3 => {
                Self::reed_solomon(options)?
            }
        };
        recipe.interleaves = matches!(
            kind,
            CodeKind::Polar | CodeKind::Ldpc | CodeKind::Turbo | CodeKind::RsConv
        );
        if options.decisions == Some(Decisions::Hard) {
            recipe.hard_decisions = true;
            recipe.name += ", hard decisions";
        }
        Ok(recipe)
    }

    fn reed_solomon(options: &Options) -> Result<Self, LabError> {
        let parity = within(
            "parity",
            options.parity.unwrap_or(USUAL_PARITY_BYTES),
            2..=128,
        )?;
        let most_bits = 8 * (255 - parity);
        let payload = within(
            "payload",
            options.payload.unwrap_or(most_bits),
            8..=most_bits,
        )?;
        if payload % 8 != 0 {
            return Err(LabError::invalid(
                "payload",
                "must be whole bytes under Reed-Solomon",
            ));
        }
        let (n, k) = (payload / 8 + parity, payload / 8);
        let name = |inner| format!("RS ({n}, {k}){inner}");
        let permuted = |distance, inner| {
            RsPermutation::new(n, k, distance).map(|code| Self::of(name(inner), code))
        };
        match options.code() {
            CodeKind::RsConv => {
                RsConvolutional::new(n, k).map(|code| Self::of(name(" + convolutional"), code))
            }
            CodeKind::RsPerm2 => permuted(2, " + distance-2 permutation"),
            CodeKind::RsPerm3 => permuted(3, " + distance-3 permutation"),
            _ => ReedSolomon::new(n, k).map(|code| Self::of(name(""), code)),
        }
        .map_err(blame("parity"))
    }

    fn of(name: String, code: impl Code + Clone + Send + Sync + 'static) -> Self {
        Self::made_by(name, move || code.clone())
    }

    fn made_by<C: Code + 'static>(
        name: String,
        make: impl Fn() -> C + Send + Sync + 'static,
    ) -> Self {
        let code = make();
        Self {
            name,
            payload_bits: code.payload_bits(),
            length: code.length(),
            interleaves: false,
            hard_decisions: false,
            copy: Arc::new(move || Box::new(make())),
        }
    }

    pub(in crate::lab) fn build(&self) -> Box<dyn Code> {
        (self.copy)()
    }

    pub(in crate::lab) fn rate(&self) -> f64 {
        self.payload_bits as f64 / self.length as f64
    }

    /// About a millisecond of work, so that threads seldom meet and a point stops near its count.
    pub(in crate::lab) fn batch_frames(&self) -> u64 {
        (16_384 / self.length as u64).max(1)
    }
}

fn blame(key: &'static str) -> impl Fn(Unsupported) -> LabError {
    move |why| LabError::invalid(key, format!("does not suit the code: {why}"))
}
