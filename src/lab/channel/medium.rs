//! What lies between the two ends of the ofdm chain, and its powers at one SNR.

use num_complex::Complex32;

use super::carriers::CarrierFaults;
use super::impulses::Impulses;
use super::opera::Opera;
use super::{Numerology, blanker};
use crate::lab::error::within;
use crate::lab::options::{Background, Blanking};
use crate::lab::{LabError, Options};
use crate::line::{Conditions, Line};

/// Carriers, echoes, noise and the receiver's blanker.
pub(in crate::lab) struct Medium {
    pub numerology: Numerology,
    pub(super) echoes: Echoes,
    /// The noise, without the impulses that the options add.
    pub(super) noise: Line,
    line_name: String,
    pub(super) impulses: Impulses,
    pub(super) faults: CarrierFaults,
    pub(super) blanking_level: Option<f32>,
}

pub(super) enum Echoes {
    /// The gain on each carrier.
    Fixed(Vec<Complex32>),
    /// Drawn anew for each frame.
    Opera(Opera),
}

/// A medium at one SNR. The signal has unit power.
pub(in crate::lab) struct Operating {
    pub(super) noise: Line,
    pub(super) conditions: Conditions,
    /// The power of a sample of white noise that Gilbert-Elliott impulses are stated against.
    pub(super) impulse_reference: f64,
    /// The long-run power of all noise on each carrier, over a mean carrier's signal.
    pub(super) noise_power: Vec<f32>,
}

impl Medium {
    /// Carriers that do not make up a whole `group` are left unused.
    pub(in crate::lab) fn new(options: &Options, group: usize) -> Result<Self, LabError> {
        let mut numerology = Numerology::load(
            options
                .profile
                .as_deref()
                .unwrap_or(crate::lab::USUAL_PROFILE),
        )?;
        let carriers = numerology.bins.len() / group * group;
        if carriers == 0 {
            return Err(LabError::invalid(
                "profile",
                format!("must have {group} carriers or more"),
            ));
        }
        numerology.bins.truncate(carriers);
        let conditions = Conditions::new(numerology.rate_hz, numerology.band_hz());
        let opera = options.line.as_deref().and_then(Opera::named);
        let (echoes, mut noise) = match opera {
            Some(class) => (Echoes::Opera(class), opera_noise(numerology.rate_hz)),
            None => {
                let line = crate::lab::load_line(options, &conditions)?;
                (
                    Echoes::Fixed(line.response(&conditions, &numerology.carriers_hz())),
                    line,
                )
            }
        };
        let mut line_name = options.line.clone().unwrap_or("white noise".into());
        if options.background == Some(Background::White) {
            noise = Line::default();
            line_name += " in white noise";
        }
        noise.attenuation_db = 0.0;
        let blanks = match options.blanking {
            Some(Blanking::On | Blanking::Fixed) => true,
            Some(Blanking::Off) | None => false,
            Some(Blanking::Adaptive) => {
                return Err(LabError::invalid(
                    "blanking",
                    "adaptive needs the real receiver; add --chain modem",
                ));
            }
        };
        let level = options.blanking_level.unwrap_or(blanker::USUAL_LEVEL);
        let level = within("blanking_level", level, 0.1..=1000.0)? as f32;
        Ok(Self {
            echoes,
            noise,
            line_name,
            impulses: Impulses::new(options, numerology.rate_hz)?,
            faults: CarrierFaults::new(options, carriers)?,
            blanking_level: blanks.then_some(level),
            numerology,
        })
    }

    pub(in crate::lab) fn carriers(&self) -> usize {
        self.numerology.bins.len()
    }

    pub(in crate::lab) fn description(&self) -> String {
        let mut parts = vec![self.numerology.name.clone(), self.line_name.clone()];
        self.impulses.describe(&mut parts);
        self.faults.describe(&mut parts);
        parts.push(match self.blanking_level {
            Some(level) => format!("blanking at {level} mean peaks"),
            None => "no blanking".into(),
        });
        parts.join(", ")
    }
}

/// OPERA's background, tabled closely enough to follow its fall over the first megahertz or two.
fn opera_noise(rate_hz: f64) -> Line {
    const STEPS: u32 = 256;
    let point = |step| {
        let hz = rate_hz / 2.0 * f64::from(step) / f64::from(STEPS);
        [hz, Opera::background_db(hz)]
    };
    let mut line = Line::default();
    line.background.points = (1..=STEPS).map(point).collect();
    line
}
